"""Blockpost's own interlocking, for the test to judge: as a separate process over loopback, or in this one."""

import sys
from collections.abc import Generator, Sequence
from contextlib import closing
from dataclasses import replace
from pathlib import Path
from tempfile import TemporaryDirectory
from threading import Event
from time import monotonic

from blockpost.harness.principles.cases import Case
from blockpost.harness.principles.connection import InProcess
from blockpost.harness.principles.runner import Result, run
from blockpost.harness.principles.wire import OverWire, WireOptions
from blockpost.runtime.links.interlocking.table import as_hardware_file, on_loopback
from blockpost.runtime.links.model import InterlockingKind
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.scopes import scope_of

DIRECT = "direct"
LINKS = (*(kind.value for kind in InterlockingKind), DIRECT)
WIRE_BUDGET_S = 180.0
SILENCE_MS = 60_000  # the clock waits for the interlocking, so a busy machine must not take the link down


class OwnTest:
    """With no `link`, the cases go over SCI for as long as the budget lasts, and any that are left go direct."""

    def __init__(self, scenario: str, infrastructure: Infrastructure, link: str | None, options: WireOptions) -> None:
        self._scenario, self._infrastructure, self._link, self._options = scenario, infrastructure, link, options
        self.description = ""

    def run(self, cases: Sequence[tuple[int, Case]], stop: Event) -> Generator[Result, None, None]:
        infrastructure, done = self._infrastructure, 0
        if self._link != DIRECT:
            has_budget, until_s = self._link is None and self._options.speed is None, monotonic() + WIRE_BUDGET_S
            with closing(self._over_wire(cases, stop)) as results:
                for result in results:
                    done += 1
                    yield result
                    if has_budget and monotonic() > until_s and result.outcome == "passed":
                        break
        if left := cases[done:]:
            direct = InProcess(infrastructure, scope_of(infrastructure, infrastructure.layout.areas))
            rest = f"{self.description}, but the last {len(left):,} cases " if done else ""
            self.description = rest + direct.description
            yield from run(infrastructure, direct, left, stop)

    def _over_wire(self, cases: Sequence[tuple[int, Case]], stop: Event) -> Generator[Result, None, None]:
        external = on_loopback(InterlockingKind(self._link or InterlockingKind.SCI.value), self._infrastructure)
        external = replace(external, silence_ms=SILENCE_MS, rasta=replace(external.rasta, t_max_ms=SILENCE_MS))
        with TemporaryDirectory() as folder:
            (hardware := Path(folder, "hardware.toml")).write_text(as_hardware_file(external))
            # Supervised, it stops when its standard input closes.
            program = sys.executable, "-P", "-m", "blockpost.cli", "interlocking", "--supervised"
            options = replace(self._options, command=(*program, "--hardware", str(hardware), "--", self._scenario))
            with closing(OverWire(self._infrastructure, external, options, stop)) as wire:
                for result in run(self._infrastructure, wire, cases, stop):
                    self.description = wire.description
                    yield result
