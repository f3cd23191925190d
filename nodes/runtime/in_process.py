"""The in-process runtime: the same nodes and the same bytes, over a simulated network."""

import os
import time
from contextlib import ExitStack
from pathlib import Path
from threading import Event
from typing import Any

from blockpost.nodes.node import Setup
from blockpost.nodes.results.summary import Ending
from blockpost.nodes.runtime.host import Host, Reporter, log_path
from blockpost.nodes.runtime.lockstep import Stepper
from blockpost.nodes.wiring import FIELD, places


class Network:
    """All nodes of a run, advanced together one cycle at a time."""

    def __init__(self, hosts: list[Host]) -> None:
        self.steppers = {host.place.name: Stepper(host) for host in hosts}
        self.active = FIELD  # the node that is running
        self._field = self.steppers[FIELD]

    def next_limit_ms(self) -> int | None:
        """The end of the next cycle in which anything happens; None when the run is over."""
        next_ms = min([stepper.next_ms() for stepper in self.steppers.values()])
        end_ms = self._field.node.end_ms
        return None if next_ms >= end_ms else min(self._field.end_of_cycle_ms(next_ms), end_ms)

    def run_until(self, limit_ms: int) -> None:
        for name, stepper in self.steppers.items():
            self.active = name
            stepper.run_until(limit_ms)
            while stepper.outgoing:
                peer, batch = stepper.outgoing.popitem()
                self.steppers[peer].deliver(name, batch)


def run_in_process(setup: Setup, folder: Path, progress: Reporter, stop: Event) -> Ending:
    ending = Ending()

    def keep(name: str, report: dict[str, Any]) -> None:
        ending.reports[name] = report
        progress(name, report)

    with ExitStack() as stack:
        hosts = []
        for place in places(setup.scenario.layout):
            hosts.append(host := Host(place, setup, folder, keep))
            stack.callback(host.close)
            ending.pids[place.name] = os.getpid()
        network, started_s = Network(hosts), time.monotonic()
        try:
            while not stop.is_set() and (limit_ms := network.next_limit_ms()) is not None:
                while setup.speed and not stop.is_set():
                    wait_s = started_s + (limit_ms - setup.scenario.start_ms) / 1000 / setup.speed - time.monotonic()
                    if wait_s <= 0:
                        break
                    time.sleep(min(wait_s, 0.1))
                network.run_until(limit_ms)
        except Exception as error:
            name = network.active
            network.steppers[name].host.log("critical", "crashed", exc_info=error)
            ending.crashes[name] = f"node {name} crashed: {error!r}; see {log_path(folder, name)}"
    return ending
