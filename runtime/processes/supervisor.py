"""The process runtime: starts one process for each node, watches them, kills them on cue, and leaves none behind."""

import pickle
import time
from contextlib import closing
from dataclasses import replace
from multiprocessing.connection import wait
from threading import Event
from typing import Any

from blockpost.analysis.scoring.summary import RunEnd
from blockpost.nodes.base.interlocking_messages import INTERLOCKING
from blockpost.nodes.base.interventions import InterlockingLinked, Intervention
from blockpost.nodes.base.node import NEVER_MS
from blockpost.nodes.base.options import EndCondition
from blockpost.nodes.base.wiring import FIELD, MAIN, comms_name
from blockpost.runtime.control.controls import Controls
from blockpost.runtime.faults.outages import Outages
from blockpost.runtime.host import RUN, Reporter, StartMode, log_path
from blockpost.runtime.links.carrier import address_text
from blockpost.runtime.network.sockets import CLIENTS
from blockpost.runtime.paced.clock import Clock, Pace
from blockpost.runtime.processes.interlocking_process import InterlockingProcess
from blockpost.runtime.processes.launch_spec import LaunchSpec
from blockpost.runtime.processes.process import NodeProcess
from blockpost.topology.model.railway_time import LATEST_MS, MINUTE_MS

POLL_S = 0.1
STARTING_S = 0.05  # between the nodes being ready and a paced clock starting
IN_STEP_MS = 10_000  # an external field whose clock is further from ours than this sets ours
GRACE_S = 10.0  # for a node to save and exit, before it is killed
SILENCE_S = 120.0  # with no report from any node for this long, one of them hangs
FIELD_BEHIND_S = 0.5  # with our interlocking in another process, after which the clock is put back to the field's time
WITHOUT_INTERLOCKING_MS = 30 * MINUTE_MS  # for which a run goes on, if its interlocking has been killed for good


def run_processes(specs: list[LaunchSpec], progress: Reporter, stop: Event) -> RunEnd:
    with closing(_Supervisor(specs[0], progress)) as watch:
        watch.start_interlocking()
        watch.start(specs)
        return watch.run(stop)


class _Supervisor:
    def __init__(self, spec: LaunchSpec, progress: Reporter) -> None:
        self._config, self._folder, self._hardware, self._progress = spec.config, spec.folder, spec.hardware, progress
        self._pickled_config = pickle.dumps(self._config)  # once, since it may be large
        self._children: dict[str, NodeProcess] = {}  # the latest of each name
        self._living: list[NodeProcess] = []
        self._clock: Clock | None = None
        self._has_begun = self._has_followed = False
        self._ending = RunEnd()
        self._deadline_s: float | None = None
        self._controls = Controls(self._config, self._folder, self._tell_all)
        self._interlocking: InterlockingProcess | None = None
        self._is_linked = True  # the external interlocking, as far as main has been told
        names = [*self._config.nodes, *[INTERLOCKING] * self._config.runs_interlocking]
        self._outages = {name: Outages(name, self._config.scenario) for name in names}
        self._started_ms = dict.fromkeys(self._outages, -1)
        self._killed_ms: dict[str, int] = {}  # of those that a paced run has yet to start again

    def start(self, specs: list[LaunchSpec]) -> None:
        for spec in specs:
            self._children[spec.wiring.name] = child = NodeProcess(spec)
            self._living.append(child)
            self._note_started(child.name, child.process.pid)
        for spec in specs:  # only now, since this waits for each to be up
            self._children[spec.wiring.name].tell_spec(self._pickled_config)

    def _note_started(self, name: str, pid: int) -> None:
        self._ending.pids[name] = pid
        self._controls.note_started(name, pid)

    def close(self) -> None:
        for child in self._children.values():
            child.kill()
        if self._interlocking:
            self._interlocking.close()
        self._controls.close()

    def run(self, stop: Event) -> RunEnd:
        silent_s = 0.0
        while self._living or (self._killed_ms and self._deadline_s is None):
            if stop.is_set():
                self._wind_up()
            self._watch_interlocking()
            poll_s = self._keep_to_the_script()
            ready = wait([child.control for child in self._living], poll_s)
            for child in [child for child in self._living if child.control in ready]:
                if child in self._living:
                    self._hear(child)
            self._controls.serve()
            # Counted in polls, so that a machine that has been asleep is not taken for a hung node.
            silent_s = 0.0 if ready or not self._living else silent_s + poll_s
            if silent_s > SILENCE_S and self._deadline_s is None:
                self._ending.crashes["all"] = f"no node has reported for {SILENCE_S:g} s, so the run was ended"
                self._wind_up()
            if self._deadline_s is not None and time.monotonic() > self._deadline_s:
                for child in self._living:
                    self._ending.crashes[child.name] = f"node {child.name} stopped responding, and was killed"
                break
        self._ending.dead = [*self._killed_ms]
        return self._ending

    def _tell_all(self, news: Intervention | Clock | None) -> None:
        for child in self._living:
            if child.is_ready:
                child.tell(news)
        if self._clock and isinstance(news, Intervention):
            for outages in self._outages.values():
                outages.note(self._clock.now_ms(), news)

    def _hear(self, child: NodeProcess) -> None:
        try:
            kind, message = child.control.recv()
        except (EOFError, OSError):
            self._note_exit(child)
            return
        children = self._children.values()
        if kind == "report":
            self._ending.reports[child.name] = message
            self._controls.note(child.name, message)
            self._progress(child.name, message)
            if INTERLOCKING in message:
                self._note_interlocking(message["now_ms"], message[INTERLOCKING])
            if "first_stamp" in message and not self._has_followed:
                self._follow(*message["first_stamp"])
        elif kind == "endpoints":
            child.endpoints = message
            if self._clock or all(other.endpoints is not None for other in children):
                self._introduce([child] if self._clock else [*children])
        elif kind == "ready":
            child.is_ready = True
            if self._clock:
                child.tell(self._clock)
                if child.name == MAIN and self._hardware.external_interlocking:
                    child.tell(InterlockingLinked(self._is_linked))
            elif all(other.is_ready for other in children):
                self._go()
        elif kind == "halted":
            child.is_halted, child.lockstep_role = True, message
            if all(other.is_halted for other in children) and self._deadline_s is None:
                self._replace_between_lockstep_role()
        elif kind == "failed":
            self._ending.crashes[child.name] = message
        else:
            child.has_finished = True
            # Only the field knows when a paced run is over. In lockstep each node works through its last round.
            if self._config.speed is not None or all(other.has_finished for other in children):
                self._wind_up()

    def _introduce(self, children: list[NodeProcess]) -> None:
        for child in children:
            bound = {
                name: (other.endpoints or other.spec.binds).get(child.name) for name, other in self._children.items()
            }
            child.tell({peer: endpoint for peer, endpoint in bound.items() if endpoint})

    def _go(self) -> None:
        speed, start_ms = self._config.speed, self._config.scenario.start_ms
        self._clock = Clock((Pace(time.monotonic() + STARTING_S, start_ms, speed),)) if speed else None
        self._tell_all(self._clock)
        if self._has_begun or not self._config.is_open:
            return
        self._has_begun, links = True, {}
        bound = {name: child.endpoints or {} for name, child in self._children.items()}
        for area, link in self._hardware.links.items():
            own, theirs = (FIELD, comms_name(area))[:: 1 if link.external == "centre" else -1]
            if link.external and theirs in bound[own]:
                links[area] = bound[own][theirs]
        external = self._hardware.external_interlocking
        address = address_text(external.listen) if external else None
        self._controls.open(bound.get(MAIN, {}).get(CLIENTS), links, self._clock, address)
        self._progress(RUN, {"links": links, INTERLOCKING: external})

    def _follow(self, stamp_ms: int, at_s: float) -> None:
        """Once, and only to a time that the scenario can have."""
        assert self._clock is not None
        self._has_followed, apart_ms = True, abs(stamp_ms - self._clock.pace().railway_ms(at_s))
        if self._config.scenario.start_ms <= stamp_ms <= LATEST_MS and apart_ms > IN_STEP_MS:
            self._clock.set(at_s, stamp_ms)
            self._tell_all(self._clock)

    # An external interlocking.

    def start_interlocking(self) -> None:
        """If it is ours; or again."""
        if self._interlocking:
            self._interlocking.restart()
        elif (external := self._hardware.external_interlocking) and external.is_own:
            self._interlocking = InterlockingProcess(external, self._folder)
        if self._interlocking:
            self._note_started(INTERLOCKING, self._interlocking.pid)
            self._ending.reports[INTERLOCKING] = {"restarts": self._interlocking.restarts}

    def _watch_interlocking(self) -> None:
        """One that has been stopped or killed from outside is started again. One that has failed ends the run."""
        if not self._interlocking or INTERLOCKING in self._killed_ms or self._deadline_s is not None:
            return
        if (status := self._interlocking.status) is not None and status <= 0:
            self.start_interlocking()
        elif status:
            self._ending.crashes[INTERLOCKING] = f"the interlocking crashed; see {log_path(self._folder, INTERLOCKING)}"
            self._wind_up()

    def _note_interlocking(self, now_ms: int, link: dict[str, Any]) -> None:
        """It makes no reports of its own, so the field's stand for them while their link is up."""
        is_up = link["state"] == "up"
        if is_up and self._interlocking:
            counters = {"now_ms": now_ms, "in": link["sent"], "out": link["received"], "refused": {}}
            self._controls.note(
                INTERLOCKING, self._ending.reports[INTERLOCKING] | counters | {"pid": self._interlocking.pid}
            )
            self._wait_for_field(now_ms)
        if is_up != self._is_linked:
            self._is_linked = is_up
            if (main := self._children.get(MAIN)) and main in self._living and main.is_ready:
                main.tell(InterlockingLinked(is_up))

    def _wait_for_field(self, field_ms: int) -> None:
        """The field waits for our interlocking. The centre must not run so far on that it takes the field for lost."""
        if self._clock is None or (pace := self._clock.pace()).is_paused:
            return
        if self._clock.now_ms() - field_ms > FIELD_BEHIND_S * 1000 * pace.speed:
            self._clock.set(time.monotonic(), field_ms)
            self._tell_all(self._clock)

    # Killing, and starting again.

    def _successor(self, child: NodeProcess, start: StartMode) -> LaunchSpec:
        return replace(
            child.spec, start=start, binds=child.endpoints or child.spec.binds, lockstep_role=child.lockstep_role
        )

    def _kill(self, child: NodeProcess) -> None:
        child.kill()
        self._living.remove(child)

    def _replace_between_lockstep_role(self) -> None:
        """In lockstep a successor is started at once, and does nothing until its time. All then connect afresh."""
        successors = []
        for child in [*self._living]:
            if child.lockstep_role and child.lockstep_role.runner.successor:
                self._kill(child)
                successors.append(self._successor(child, child.lockstep_role.runner.successor))
            else:
                child.endpoints, child.is_ready, child.is_halted = None, False, False
                child.tell("again")
        self.start(successors)

    def _keep_to_the_script(self) -> float:
        """In a paced run. Returns how long there is until it has to look again."""
        if self._clock is None or self._deadline_s is not None:
            return POLL_S
        now_ms, next_ms = self._clock.now_ms(), NEVER_MS
        for name, outages in self._outages.items():
            killed_ms = self._killed_ms.get(name)
            due_ms = (
                outages.next_kill_ms(self._started_ms[name]) if killed_ms is None else outages.restart_ms(killed_ms)
            )
            next_ms = min(next_ms, due_ms)
            if due_ms <= now_ms and killed_ms is None:
                if self._interlocking and name == INTERLOCKING:
                    self._interlocking.kill()
                else:
                    self._kill(self._children[name])
                self._killed_ms[name] = due_ms
            elif due_ms <= now_ms:
                start = StartMode.COLD if outages.is_wiped(self._killed_ms.pop(name)) else StartMode.WARM
                self._started_ms[name] = due_ms
                if name == INTERLOCKING:
                    self.start_interlocking()
                else:
                    self.start([self._successor(self._children[name], start)])
        is_endless = self._config.until_ms is None and self._config.ends is EndCondition.WHEN_STUCK
        if self._is_dead_for_good(FIELD) or (
            is_endless
            and self._is_dead_for_good(INTERLOCKING)
            and now_ms > self._killed_ms[INTERLOCKING] + WITHOUT_INTERLOCKING_MS
        ):
            self._wind_up()  # nothing else would ever end the run
        return min(POLL_S, self._clock.wait_s(next_ms))

    def _is_dead_for_good(self, name: str) -> bool:
        return name in self._killed_ms and self._outages[name].restart_ms(self._killed_ms[name]) == NEVER_MS

    def _note_exit(self, child: NodeProcess) -> None:
        status, crashes = child.process.wait(), self._ending.crashes
        self._kill(child)
        if status < 0 and child.spec.deployment and self._clock and self._deadline_s is None:
            self.start([self._successor(child, StartMode.WARM)])  # as its host would
            return
        if status < 0:
            crashes[child.name] = f"node {child.name} was killed by signal {-status}"
        elif status or self._deadline_s is None:
            crashes.setdefault(child.name, f"node {child.name} crashed; see {log_path(self._folder, child.name)}")
        self._wind_up()

    def _wind_up(self) -> None:
        if self._deadline_s is None:
            self._deadline_s = time.monotonic() + GRACE_S
            for child in self._living:
                child.ask_to_stop()
