"""The in-process runtime: the same nodes and the same bytes, over a simulated network."""

import os
import time
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from blockpost.analysis.scoring.summary import RunEnd
from blockpost.nodes.base.interventions import Intervention, InterventionResult, NewSpeed
from blockpost.nodes.base.wiring import FIELD, MAIN, NodeWiring, node_wirings
from blockpost.runtime.config import RunConfig
from blockpost.runtime.control.controls import Controls
from blockpost.runtime.host import NodeHost, Reporter, StartMode, failure
from blockpost.runtime.lockstep.runner import LockstepRunner
from blockpost.runtime.paced.clock import Clock, Pace

_LONGEST_SLEEP_S = 0.02


class SimulatedNetwork:
    """All nodes of a run, advanced together one cycle at a time."""

    def __init__(self, config: RunConfig, folder: Path, reporter: Reporter, stop: Event | None = None) -> None:
        self._config, self._folder, self._reporter, self._stop = config, folder, reporter, stop or Event()
        self.runners: dict[str, LockstepRunner] = {}
        self.active = FIELD  # the node that is running
        try:
            for wiring in node_wirings(config.scenario.layout):
                self.runners[wiring.name] = LockstepRunner(self._new_host(wiring))
        except BaseException:
            self.close()
            raise
        self._field = self.runners[FIELD]
        self._reached_ms = self._field.node.timers.now_ms

    def _new_host(self, wiring: NodeWiring, start: StartMode = StartMode.FRESH) -> NodeHost:
        host = NodeHost(wiring, self._config, self._folder, self._reporter, start)
        host.stop = self._stop
        return host

    def host(self, name: str) -> NodeHost:
        return self.runners[name].host

    def close(self) -> None:
        with ExitStack() as stack:
            for runner in self.runners.values():
                stack.callback(runner.host.close)

    def _replace(self, runner: LockstepRunner, start: StartMode) -> None:
        """As a process that is killed would, it leaves only its store."""
        dead = runner.host
        # A real kill finds the latest rows saved or not, as it happens. Both ways are tried here.
        (dead.commit if dead.restarts % 2 else dead.save)()
        dead.abandon()
        runner.attach(self._new_host(dead.wiring, start=start))
        runner.host.on_records = dead.on_records

    def next_limit_ms(self) -> int | None:
        """The end of the next cycle in which anything happens; None when the run is over."""
        next_ms, end_ms = self._next_ms(), self._field.node.end_ms
        return None if next_ms >= end_ms else min(self._field.end_of_cycle_ms(next_ms), end_ms)

    def _next_ms(self) -> int:
        return min([runner.next_ms() for runner in self.runners.values()])

    def run_until(self, limit_ms: int) -> None:
        self._reached_ms = limit_ms
        for name, runner in self.runners.items():
            if runner.next_ms() >= limit_ms and not runner.outgoing:
                continue
            self.active = name
            runner.run_until(limit_ms)
            if runner.successor:
                self._replace(runner, runner.successor)
            self._hand_on(name)

    def intervene(self, name: str, at_ms: int, what: Intervention) -> InterventionResult:
        """At `at_ms`, or sooner if some node has something to do before then."""
        self.active, self._reached_ms = name, max(self._reached_ms, min(at_ms, self._next_ms()))
        verdict = self.runners[name].intervene(self._reached_ms, what)
        self._hand_on(name)
        return verdict

    def _hand_on(self, name: str) -> None:
        outgoing = self.runners[name].outgoing
        while outgoing:
            peer, batch = outgoing.popitem()
            self.runners[peer].deliver(name, batch)


def run_in_process(config: RunConfig, folder: Path, progress: Reporter, stop: Event) -> RunEnd:
    ending = RunEnd()

    def keep(name: str, report: dict[str, Any]) -> None:
        ending.reports[name] = report
        controls.note(name, report)
        progress(name, report)

    def tell_all(news: Intervention | Clock) -> None:
        assert clock is not None
        for name in network.runners:
            network.intervene(name, clock.now_ms(), NewSpeed(news.paces[-1].speed) if isinstance(news, Clock) else news)

    ending.pids = dict.fromkeys(config.nodes, os.getpid())
    with closing(Controls(config, folder, tell_all)) as controls:
        network = SimulatedNetwork(config, folder, keep, stop)
        network.host(MAIN).await_feed(stop)
        clock = Clock((Pace(time.monotonic(), config.scenario.start_ms, config.speed),)) if config.speed else None
        try:
            _run(network, controls, clock, stop)
        except Exception as error:
            network.host(network.active).log("critical", "crashed", exc_info=error)
            ending.crashes[network.active] = failure(folder, network.active, error)
        try:
            network.close()
        except Exception as error:
            ending.crashes.setdefault(network.active, failure(folder, network.active, error))
    return ending


def _run(network: SimulatedNetwork, controls: Controls, clock: Clock | None, stop: Event) -> None:
    listener = None
    while not stop.is_set() and (limit_ms := network.next_limit_ms()) is not None:
        if network.host(MAIN).listener is not listener and (listener := network.host(MAIN).listener):
            controls.open(listener.endpoint, {}, clock)
            if clock is None:  # a main that has been started again
                network.host(MAIN).await_feed(stop)
        if clock is None or limit_ms <= clock.now_ms():
            if clock and (late_ms := clock.late_ms(limit_ms)) is not None:
                network.host(FIELD).lateness.note(late_ms)
            network.run_until(limit_ms)
        else:
            time.sleep(min(clock.wait_s(limit_ms), _LONGEST_SLEEP_S))
            for runner in network.runners.values():
                runner.host.save_if_due()
        if clock:
            now_ms = min(clock.now_ms(), limit_ms)
            network.host(MAIN).serve_clients(now_ms, partial(network.intervene, MAIN, now_ms))
            if not network.runners[MAIN].is_idle and (answer := network.host(MAIN).plug_in_answer()):
                network.intervene(MAIN, now_ms, answer)
        controls.serve()
