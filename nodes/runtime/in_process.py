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
from blockpost.nodes.runtime.host import Host, Reporter, log_path
from blockpost.nodes.runtime.lockstep import Stepper
from blockpost.nodes.wiring import FIELD, MAIN, places

_LONGEST_SLEEP_S = 0.02


class Network:
    """All nodes of a run, advanced together one cycle at a time."""

    def __init__(self, hosts: list[Host]) -> None:
        self.steppers = {host.place.name: Stepper(host) for host in hosts}
        self.active = FIELD  # the node that is running
        self._field = self.steppers[FIELD]
        self._reached_ms = self._field.node.agenda.now_ms

    def next_limit_ms(self) -> int | None:
        """The end of the next cycle in which anything happens; None when the run is over."""
        next_ms, end_ms = self._next_ms(), self._field.node.end_ms
        return None if next_ms >= end_ms else min(self._field.end_of_cycle_ms(next_ms), end_ms)

    def _next_ms(self) -> int:
        return min([stepper.next_ms() for stepper in self.steppers.values()])

    def run_until(self, limit_ms: int) -> None:
        self._reached_ms = limit_ms
        for name, stepper in self.steppers.items():
            self.active = name
            stepper.run_until(limit_ms)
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

    with ExitStack() as stack:
        controls, hosts = stack.enter_context(closing(Controls(setup, folder, tell_all))), {}
        for place in places(setup.scenario.layout):
            hosts[place.name] = stack.enter_context(closing(Host(place, setup, folder, keep)))
            ending.pids[place.name] = os.getpid()
        network, main = Network([*hosts.values()]), hosts[MAIN]
        clock = Clock((Pace(time.monotonic(), setup.scenario.start_ms, setup.speed),)) if setup.speed else None
        if main.listener:
            controls.open(main.listener.endpoint, {}, clock)
        try:
            while not stop.is_set() and (limit_ms := network.next_limit_ms()) is not None:
                if clock is None or limit_ms <= clock.now_ms():
                    if clock and (late_ms := clock.late_ms(limit_ms)) is not None:
                        hosts[FIELD].lateness.note(late_ms)
                    network.run_until(limit_ms)
                else:
                    time.sleep(min(clock.wait_s(limit_ms), _LONGEST_SLEEP_S))
                    for host in hosts.values():
                        host.save_if_due()
                if clock:
                    now_ms = min(clock.now_ms(), limit_ms)
                    main.serve_clients(now_ms, partial(network.intervene, MAIN, now_ms))
                controls.serve()
        except Exception as error:
            name = network.active
            hosts[name].log("critical", "crashed", exc_info=error)
            ending.crashes[name] = f"node {name} crashed: {error!r}; see {log_path(folder, name)}"
    return ending
