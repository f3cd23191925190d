"""A bench's run in real time: the usual processes, with real links and devices, and a client that follows them."""

import atexit
import time
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import Future
from contextlib import contextmanager, suppress
from functools import partial
from pathlib import Path
from queue import Empty, SimpleQueue
from threading import Event, Lock, Thread
from typing import Any

from blockpost.nodes.base import journal
from blockpost.nodes.base.records import Record
from blockpost.nodes.base.wiring import MAIN
from blockpost.nodes.main.journal_snapshot import JournalSnapshot
from blockpost.nodes.main.planned_routes import PlannedRoutes
from blockpost.runtime.config import RunConfig
from blockpost.runtime.control.client import ANSWER_WITHIN_S, LOST_AFTER_S, UNREACHABLE, Answered, Client
from blockpost.runtime.control.controls import Inject, Mend, Request, RunStatus
from blockpost.runtime.host import RUN, SAVE_EVERY_S
from blockpost.runtime.links.model import Hardware
from blockpost.runtime.network.endpoints import read_endpoints
from blockpost.runtime.run import run

POLL_S = 0.01
START_WITHIN_S = 60


class Paced:
    def __init__(
        self, config: RunConfig, hardware: Hardware, folder: Path, on_record: Callable[[Record], None]
    ) -> None:
        layout = config.scenario.layout
        self._has_main = any(wiring.name == MAIN for wiring in hardware.node_wirings(layout))
        self._client, self._lock = Client(partial(read_endpoints, folder), config.scenario, on_record), Lock()
        self._stop, self._has_started = Event(), Event()
        self._reported_ms = config.scenario.start_ms
        self._plan: PlannedRoutes = {}
        self.links: dict[str, str] = {}
        self._run = Future[dict[str, Any]]()
        # Daemons, or the interpreter would wait for ever for a bench that is left open, and never get to its atexit.
        self._threads = [
            Thread(target=self._supervise, args=(config, hardware, folder), daemon=True),
            Thread(target=self._follow, daemon=True),
        ]
        for thread in self._threads:
            thread.start()
        atexit.register(self._halt)
        try:
            self._wait(self._is_reachable, START_WITHIN_S)
            own = set(layout.areas) - {*hardware.external("field"), *hardware.external("centre")}
            with suppress(TimeoutError):  # a link that is down from the start may be what is being tested
                self._wait(lambda: self._is_showing(own), LOST_AFTER_S)
        except BaseException:
            self._halt()
            raise

    def _supervise(self, config: RunConfig, hardware: Hardware, folder: Path) -> None:
        try:
            self._run.set_result(run(config, folder, False, self._hear, self._stop, hardware))
        except BaseException as error:
            self._run.set_exception(error)

    def _halt(self) -> None:
        self._stop.set()
        for thread in self._threads:
            thread.join()
        atexit.unregister(self._halt)

    def _hear(self, node: str, report: dict[str, Any]) -> None:
        if node == RUN:
            self.links = report["links"]
            self._has_started.set()
        else:
            self._reported_ms = max(self._reported_ms, report["now_ms"])
            self._plan = report.get("plan", self._plan)

    def _follow(self) -> None:
        while not self._run.done():
            with self._lock:
                self._client.pump()
            time.sleep(POLL_S)
        with self._lock:
            self._client.close()

    def _is_reachable(self) -> bool:
        client = self._client
        return self._has_started.is_set() and client.status is not None and (client.is_current or not self._has_main)

    def _is_showing(self, areas: set[str]) -> bool:
        with self.snapshot() as snapshot:
            return all((journal.AREA, area) in snapshot.states for area in areas)

    def _wait(self, condition: Callable[[], object], within_s: float) -> None:
        latest_s = time.monotonic() + within_s
        while not condition():
            if time.monotonic() > latest_s:
                raise TimeoutError(UNREACHABLE)
            self.step(0)

    @property
    def now_ms(self) -> int:
        return self._client.now_ms if self._has_main else self._reported_ms

    def step(self, limit_ms: int) -> None:
        if self._run.done():
            raise RuntimeError(f"the run has ended: {'; '.join(self._run.result()['problems']) or 'it was closed'}")
        time.sleep(POLL_S)

    @contextmanager
    def snapshot(self) -> Iterator[JournalSnapshot]:
        with self._lock:
            yield self._client.snapshot

    def plan(self) -> PlannedRoutes:
        return self._plan

    def save(self) -> None:
        pass

    def type_line(self, text: str, answered: Answered) -> None:
        with self._lock:
            self._client.type_line(text, answered)

    def _ask(self, request: Request) -> str | None:
        answers = SimpleQueue[str | None]()
        with self._lock:
            self._client.ask(request, answers.put)
        try:
            return answers.get(timeout=ANSWER_WITHIN_S)
        except Empty:
            return UNREACHABLE

    def _status(self) -> RunStatus:
        self._wait(lambda: self._client.status, ANSWER_WITHIN_S)
        assert self._client.status is not None
        return self._client.status

    def inject(self, keys: Mapping[str, Any], lasts_s: float | None) -> int | str:
        if refusal := self._ask(Inject(dict(keys), lasts_s)):
            return refusal
        fault = self._status().faults[-1]
        if not fault.can_be_mended:  # only those can come too late, which the field's next report will say
            time.sleep(4 * SAVE_EVERY_S)
        return self._status().faults[fault.id - 1].refusal or fault.id

    def mend(self, fault: int) -> str | None:
        return self._ask(Mend(fault))

    def close(self) -> dict[str, Any]:
        self._halt()
        return self._run.result()
