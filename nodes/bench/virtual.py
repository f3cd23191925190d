"""A bench's run in virtual time: all nodes in this process, moving only when they are told to."""

import os
import time
from collections.abc import Callable, Mapping
from contextlib import AbstractContextManager, nullcontext
from pathlib import Path
from typing import Any

from blockpost.ext.post import UPWARD_LATENCY_MS
from blockpost.nodes.interventions import Intervention, Line
from blockpost.nodes.node import Row, Setup
from blockpost.nodes.picture import Entry, Picture
from blockpost.nodes.results.summary import Ending, summarise
from blockpost.nodes.runtime.client import Answered
from blockpost.nodes.runtime.in_process import Network
from blockpost.nodes.runtime.injecting import Injector
from blockpost.nodes.wiring import FIELD, MAIN


class Virtual:
    def __init__(self, setup: Setup, folder: Path, on_row: Callable[[str, Entry], None]) -> None:
        self._setup, self._folder, self._on_row = setup, folder, on_row
        self._started_s, self._ending = time.monotonic(), Ending(dict.fromkeys(setup.nodes, os.getpid()))
        self._network = Network(setup, folder, self._ending.reports.__setitem__)
        self._picture = Picture(setup.scenario.layout)
        self._network.host(MAIN).on_rows = self._take
        self._injector = Injector(setup, self._tell_all)
        self._refusal: str | None = None
        self._awaited: dict[object, Answered] = {}  # by number in the register
        self.links: dict[str, str] = {}
        self.now_ms = setup.scenario.start_ms
        known_ms = self.now_ms + 2 * UPWARD_LATENCY_MS + 1  # when the first status has reached main
        while self.now_ms < known_ms:
            self.step(known_ms)

    def _take(self, rows: list[tuple[str, Row]]) -> None:
        for table, row in rows:
            self._picture.take(table, row)
            self._on_row(table, row)
            if table == "outcomes" and row[1] in self._awaited:
                self._awaited.pop(row[1])(None if row[2] else str(row[3]))

    def step(self, limit_ms: int) -> None:
        if (next_ms := self._network.next_limit_ms()) is None:
            raise RuntimeError("the run has reached the last moment that a telegram can name")
        self.now_ms = min(next_ms, limit_ms)
        self._network.run_until(self.now_ms)
        self._network.host(MAIN).publish(self.now_ms)

    def picture(self) -> AbstractContextManager[Picture]:
        return nullcontext(self._picture)

    def save(self) -> None:
        if self._network.host(FIELD).node.outbox.records:
            self._network.host(FIELD).save()

    def type_line(self, text: str, answered: Answered) -> None:
        if isinstance(verdict := self._network.intervene(MAIN, self.now_ms, Line(text)), str):
            answered(verdict)
        else:
            self._awaited[verdict] = answered
        self._network.host(MAIN).publish(self.now_ms)

    def _tell_all(self, what: Intervention) -> None:
        verdicts = [self._network.intervene(name, self.now_ms, what) for name in self._network.steppers]
        self._refusal = next((verdict for verdict in verdicts if isinstance(verdict, str)), None)
        self.step(self.now_ms + 1)  # so that it has begun

    def inject(self, keys: Mapping[str, Any], lasts_s: float | None) -> int | str:
        return self._injector.inject(keys, lasts_s, self.now_ms) or self._refusal or len(self._injector.faults)

    def mend(self, fault: int) -> str | None:
        return self._injector.mend(fault, self.now_ms)

    def close(self) -> dict[str, Any]:
        self._network.host(FIELD).clock_ms = self.now_ms
        self._network.close()
        return summarise(self._setup, self._folder, self._ending, time.monotonic() - self._started_s)
