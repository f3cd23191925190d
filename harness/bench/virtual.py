"""A bench's run in virtual time: all nodes in this process, moving only when they are told to."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from blockpost.analysis.scoring.summary import RunEnd, summarise
from blockpost.ext.kernel.mailbox import UPWARD_LATENCY_MS
from blockpost.nodes.base import journal
from blockpost.nodes.base.interventions import Intervention, KeypadLine
from blockpost.nodes.base.records import Record
from blockpost.nodes.base.wiring import FIELD, MAIN
from blockpost.nodes.main.journal_snapshot import JournalSnapshot
from blockpost.nodes.main.planned_routes import PlannedRoutes
from blockpost.runtime.config import RunConfig
from blockpost.runtime.control.client import Answered
from blockpost.runtime.faults.injection import Injector
from blockpost.runtime.lockstep.in_process import SimulatedNetwork


class Virtual:
    def __init__(self, config: RunConfig, folder: Path, on_record: Callable[[Record], None]) -> None:
        self._config, self._folder, self._on_record = config, folder, on_record
        self._started_s, self._ending = time.monotonic(), RunEnd(dict.fromkeys(config.nodes, os.getpid()))
        self._network = SimulatedNetwork(config, folder, self._ending.reports.__setitem__)
        self._snapshot = JournalSnapshot(config.scenario.layout)
        self._network.host(MAIN).on_records = self._take
        self._injector = Injector(config, self._tell_all)
        self._refusal: str | None = None
        self._awaited: dict[object, Answered] = {}  # by number in the register
        self.links: dict[str, str] = {}
        self.now_ms = config.scenario.start_ms
        known_ms = self.now_ms + 2 * UPWARD_LATENCY_MS + 1  # when the first status has reached main
        while self.now_ms < known_ms:
            self.step(known_ms)

    def _take(self, records: list[Record]) -> None:
        for record in records:
            self._snapshot.take(record)
            self._on_record(record)
            if isinstance(record, journal.Outcome) and record.id in self._awaited:
                self._awaited.pop(record.id)(None if record.accepted else record.reason)

    def step(self, limit_ms: int) -> None:
        if (next_ms := self._network.next_limit_ms()) is None:
            raise RuntimeError("the run has reached the last moment that a telegram can name")
        self.now_ms = min(next_ms, limit_ms)
        self._network.run_until(self.now_ms)
        self._network.host(MAIN).publish(self.now_ms)

    def snapshot(self) -> AbstractContextManager[JournalSnapshot]:
        return nullcontext(self._snapshot)

    def plan(self) -> PlannedRoutes:
        return PlannedRoutes(self._network.host(MAIN).node.report()["plan"])

    def save(self) -> None:
        if self._network.host(FIELD).node.outbox.records:
            self._network.host(FIELD).save()

    def type_line(self, text: str, answered: Answered) -> None:
        if isinstance(verdict := self._network.intervene(MAIN, self.now_ms, KeypadLine(text)), str):
            answered(verdict)
        else:
            self._awaited[verdict] = answered
        self._network.host(MAIN).publish(self.now_ms)

    def _tell_all(self, what: Intervention) -> None:
        verdicts = [self._network.intervene(name, self.now_ms, what) for name in self._network.runners]
        self._refusal = next((verdict for verdict in verdicts if isinstance(verdict, str)), None)
        self.step(self.now_ms + 1)  # so that it has begun

    def inject(self, keys: Mapping[str, Any], lasts_s: float | None) -> int | str:
        return self._injector.inject(keys, lasts_s, self.now_ms) or self._refusal or len(self._injector.faults)

    def mend(self, fault: int) -> str | None:
        return self._injector.mend(fault, self.now_ms)

    def close(self) -> dict[str, Any]:
        self._network.host(FIELD).clock_ms = self.now_ms
        self._network.close()
        return summarise(self._config, self._folder, self._ending, time.monotonic() - self._started_s)
