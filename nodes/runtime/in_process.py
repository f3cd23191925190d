"""The in-process runtime: the same nodes and the same bytes, over a simulated network."""

import os
import time
from contextlib import ExitStack, closing
from functools import partial
from pathlib import Path
from threading import Event
from typing import Any

from blockpost.nodes.interventions import Intervention, NewSpeed, Verdict
from blockpost.nodes.node import Setup
from blockpost.nodes.results.summary import Ending
from blockpost.nodes.runtime.clock import Clock, Pace
from blockpost.nodes.runtime.controls import Controls
from blockpost.nodes.runtime.host import Host, Reporter, Start, failure
from blockpost.nodes.runtime.lockstep import Stepper
from blockpost.nodes.wiring import FIELD, MAIN, places

_LONGEST_SLEEP_S = 0.02


class Network:
    """All nodes of a run, advanced together one cycle at a time."""

    def __init__(self, setup: Setup, folder: Path, reporter: Reporter) -> None:
        self._new_host = partial(Host, setup=setup, folder=folder, reporter=reporter)
        self.steppers: dict[str, Stepper] = {}
        self.active = FIELD  # the node that is running
        try:
            for place in places(setup.scenario.layout):
                self.steppers[place.name] = Stepper(self._new_host(place))
        except BaseException:
            self.close()
            raise
        self._field = self.steppers[FIELD]
        self._reached_ms = self._field.node.agenda.now_ms

    def host(self, name: str) -> Host:
        return self.steppers[name].host

    def close(self) -> None:
        with ExitStack() as stack:
            for stepper in self.steppers.values():
                stack.callback(stepper.host.close)

    def _replace(self, stepper: Stepper, start: Start) -> None:
        """As a process that is killed would, it leaves only its store."""
        dead = stepper.host
        # A real kill finds the latest rows saved or not, as it happens. Both ways are tried here.
        (dead.commit if dead.restarts % 2 else dead.save)()
        dead.abandon()
        stepper.attach(self._new_host(dead.place, start=start))
        stepper.host.on_rows = dead.on_rows

    def next_limit_ms(self) -> int | None:
        """The end of the next cycle in which anything happens; None when the run is over."""
        next_ms, end_ms = self._next_ms(), self._field.node.end_ms
        return None if next_ms >= end_ms else min(self._field.end_of_cycle_ms(next_ms), end_ms)

    def _next_ms(self) -> int:
        return min([stepper.next_ms() for stepper in self.steppers.values()])

    def run_until(self, limit_ms: int) -> None:
        self._reached_ms = limit_ms
        for name, stepper in self.steppers.items():
            if stepper.next_ms() >= limit_ms and not stepper.outgoing:
                continue
            self.active = name
            stepper.run_until(limit_ms)
            if stepper.successor:
                self._replace(stepper, stepper.successor)
            self._hand_on(name)

    def intervene(self, name: str, at_ms: int, what: Intervention) -> Verdict:
        """At `at_ms`, or sooner if some node has something to do before then."""
        self.active, self._reached_ms = name, max(self._reached_ms, min(at_ms, self._next_ms()))
        verdict = self.steppers[name].intervene(self._reached_ms, what)
        self._hand_on(name)
        return verdict

    def _hand_on(self, name: str) -> None:
        outgoing = self.steppers[name].outgoing
        while outgoing:
            peer, batch = outgoing.popitem()
            self.steppers[peer].deliver(name, batch)


def run_in_process(setup: Setup, folder: Path, progress: Reporter, stop: Event) -> Ending:
    ending = Ending()

    def keep(name: str, report: dict[str, Any]) -> None:
        ending.reports[name] = report
        controls.note(name, report)
        progress(name, report)

    def tell_all(news: Intervention | Clock) -> None:
        assert clock is not None
        for name in network.steppers:
            network.intervene(name, clock.now_ms(), NewSpeed(news.paces[-1].speed) if isinstance(news, Clock) else news)

    ending.pids = dict.fromkeys(setup.nodes, os.getpid())
    with closing(Controls(setup, folder, tell_all)) as controls:
        network = Network(setup, folder, keep)
        clock = Clock((Pace(time.monotonic(), setup.scenario.start_ms, setup.speed),)) if setup.speed else None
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


def _run(network: Network, controls: Controls, clock: Clock | None, stop: Event) -> None:
    listener = None
    while not stop.is_set() and (limit_ms := network.next_limit_ms()) is not None:
        if network.host(MAIN).listener is not listener and (listener := network.host(MAIN).listener):
            controls.open(listener.endpoint, {}, clock)
        if clock is None or limit_ms <= clock.now_ms():
            if clock and (late_ms := clock.late_ms(limit_ms)) is not None:
                network.host(FIELD).lateness.note(late_ms)
            network.run_until(limit_ms)
        else:
            time.sleep(min(clock.wait_s(limit_ms), _LONGEST_SLEEP_S))
            for stepper in network.steppers.values():
                stepper.host.save_if_due()
        if clock:
            now_ms = min(clock.now_ms(), limit_ms)
            network.host(MAIN).serve_clients(now_ms, partial(network.intervene, MAIN, now_ms))
        controls.serve()
