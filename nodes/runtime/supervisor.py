"""The process runtime: starts one process for each node, watches them, and leaves none behind."""

import socket
import subprocess
import sys
import time
from contextlib import closing, suppress
from multiprocessing.connection import Connection, wait
from pathlib import Path
from threading import Event

from blockpost.nodes.hardware.model import Hardware
from blockpost.nodes.node import Setup
from blockpost.nodes.results.summary import Ending
from blockpost.nodes.runtime.clock import Clock, Pace
from blockpost.nodes.runtime.controls import Controls
from blockpost.nodes.runtime.host import RUN, Reporter, log_path
from blockpost.nodes.runtime.sockets import CLIENTS
from blockpost.nodes.wiring import FIELD, MAIN, comms_name
from blockpost.topology.clock import LATEST_MS

POLL_S = 0.1
STARTING_S = 0.05  # between the nodes being ready and a paced clock starting
IN_STEP_MS = 10_000  # an external field whose clock is further from ours than this sets ours
GRACE_S = 10.0  # for a node to save and exit, before it is killed
SILENCE_S = 120.0  # with no report from any node for this long, one of them hangs


class _Child:
    def __init__(self, name: str) -> None:
        self.name = name
        ours, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, so that Ctrl-C reaches only the supervisor. The name is for `ps`.
            command = [sys.executable, "-P", "-m", "blockpost.nodes.runtime.child", name, str(theirs.fileno())]
            self.process = subprocess.Popen(
                command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, start_new_session=True
            )
        self._socket = ours
        self.control = Connection(ours.dup().detach())
        self.endpoints: dict[str, str] | None = None
        self.is_ready = self.has_finished = False

    def tell(self, message: object) -> None:
        with suppress(OSError):  # its death is noticed when its reports end
            self.control.send(message)

    def ask_to_stop(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def reap(self) -> None:
        self.process.kill()
        self.process.wait()
        self.control.close()
        self._socket.close()


def run_processes(setup: Setup, hardware: Hardware, folder: Path, progress: Reporter, stop: Event) -> Ending:
    wiring, children = hardware.places(setup.scenario.layout), list[_Child]()
    try:
        children.extend(_Child(place.name) for place in wiring)
        for child, place in zip(children, wiring, strict=True):
            child.tell((place, setup, folder, hardware))
        watch = _Watch(children, setup, hardware, folder, progress)
        with closing(watch.controls):
            return watch.run(stop)
    finally:
        for child in children:
            child.reap()


class _Watch:
    def __init__(
        self, children: list[_Child], setup: Setup, hardware: Hardware, folder: Path, progress: Reporter
    ) -> None:
        self._children, self._setup, self._folder, self._progress = children, setup, folder, progress
        self._hardware, self._living = hardware, list(children)
        self._clock: Clock | None = None
        self._has_followed = False
        self._ending = Ending(pids={child.name: child.process.pid for child in children})
        self._deadline_s: float | None = None
        self.controls = Controls(setup, folder, self._tell_all)

    def run(self, stop: Event) -> Ending:
        silent_s = 0.0
        while self._living:
            if stop.is_set():
                self._wind_up()
            ready = wait([child.control for child in self._living], POLL_S)
            for child in [child for child in self._living if child.control in ready]:
                self._hear(child)
            self.controls.serve()
            # Counted in polls, so that a machine that has been asleep is not taken for a hung node.
            silent_s = 0.0 if ready else silent_s + POLL_S
            if silent_s > SILENCE_S and self._deadline_s is None:
                self._ending.crashes["all"] = f"no node has reported for {SILENCE_S:g} s, so the run was ended"
                self._wind_up()
            if self._deadline_s is not None and time.monotonic() > self._deadline_s:
                for child in self._living:
                    self._ending.crashes[child.name] = f"node {child.name} stopped responding, and was killed"
                break
        return self._ending

    def _tell_all(self, news: object) -> None:
        for child in self._living:
            child.tell(news)

    def _hear(self, child: _Child) -> None:
        try:
            kind, message = child.control.recv()
        except (EOFError, OSError):
            self._note_exit(child)
            return
        if kind == "report":
            self._ending.reports[child.name] = message
            self.controls.note(child.name, message)
            self._progress(child.name, message)
            if "first_stamp" in message and not self._has_followed:
                self._follow(*message["first_stamp"])
        elif kind == "endpoints":
            child.endpoints = message
            if all(other.endpoints is not None for other in self._children):
                self._introduce()
        elif kind == "ready":
            child.is_ready = True
            if all(other.is_ready for other in self._children):
                self._start()
        else:
            child.has_finished = True
            # Only the field knows when a paced run is over. In lockstep each node works through its last round.
            if self._setup.speed is not None or all(other.has_finished for other in self._children):
                self._wind_up()

    def _introduce(self) -> None:
        for child in self._children:
            bound = {other.name: (other.endpoints or {}).get(child.name) for other in self._children}
            child.tell({peer: endpoint for peer, endpoint in bound.items() if endpoint})

    def _start(self) -> None:
        speed, start_ms = self._setup.speed, self._setup.scenario.start_ms
        self._clock = Clock((Pace(time.monotonic() + STARTING_S, start_ms, speed),)) if speed else None
        self._tell_all(self._clock)
        if not self._setup.is_open:
            return
        bound, links = {child.name: child.endpoints or {} for child in self._children}, {}
        for area, link in self._hardware.links.items():
            own, theirs = (FIELD, comms_name(area))[:: 1 if link.external == "centre" else -1]
            if link.external and theirs in bound[own]:
                links[area] = bound[own][theirs]
        self.controls.open(bound.get(MAIN, {}).get(CLIENTS), links, self._clock)
        self._progress(RUN, {"links": links})

    def _follow(self, stamp_ms: int, at_s: float) -> None:
        """Once, and only to a time that the scenario can have."""
        assert self._clock is not None
        self._has_followed, apart_ms = True, abs(stamp_ms - self._clock.pace().railway_ms(at_s))
        if self._setup.scenario.start_ms <= stamp_ms <= LATEST_MS and apart_ms > IN_STEP_MS:
            self._clock.set(at_s, stamp_ms)
            self._tell_all(self._clock)

    def _note_exit(self, child: _Child) -> None:
        self._living.remove(child)
        status = child.process.wait()
        if status < 0:
            self._ending.crashes[child.name] = f"node {child.name} was killed by signal {-status}"
        elif status or self._deadline_s is None:
            self._ending.crashes[child.name] = f"node {child.name} crashed; see {log_path(self._folder, child.name)}"
        self._wind_up()

    def _wind_up(self) -> None:
        if self._deadline_s is None:
            self._deadline_s = time.monotonic() + GRACE_S
            for child in self._living:
                child.ask_to_stop()
