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

from blockpost.nodes.hardware.model import Hardware
from blockpost.nodes.node import Setup
from blockpost.nodes.picture import Entry, Picture
from blockpost.nodes.runtime.client import ANSWER_WITHIN_S, LOST_AFTER_S, UNREACHABLE, Answered, Client
from blockpost.nodes.runtime.controls import Inject, Mend, Request, Standing
from blockpost.nodes.runtime.endpoints import read_endpoints
from blockpost.nodes.runtime.host import RUN, SAVE_EVERY_S
from blockpost.nodes.runtime.run import run
from blockpost.nodes.wiring import MAIN

POLL_S = 0.01
START_WITHIN_S = 60


class Paced:
    def __init__(self, setup: Setup, hardware: Hardware, folder: Path, on_row: Callable[[str, Entry], None]) -> None:
        layout = setup.scenario.layout
        self._has_main = any(place.name == MAIN for place in hardware.places(layout))
        self._client, self._lock = Client(partial(read_endpoints, folder), setup.scenario, on_row), Lock()
        self._stop, self._has_started = Event(), Event()
        self._reported_ms = setup.scenario.start_ms
        self.links: dict[str, str] = {}
        self._run = Future[dict[str, Any]]()
        # Daemons, or the interpreter would wait for ever for a bench that is left open, and never get to its atexit.
        self._threads = [
            Thread(target=self._supervise, args=(setup, hardware, folder), daemon=True),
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

    def _supervise(self, setup: Setup, hardware: Hardware, folder: Path) -> None:
        try:
            self._run.set_result(run(setup, folder, False, self._hear, self._stop, hardware))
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

    def _follow(self) -> None:
        while not self._run.done():
            with self._lock:
                self._client.pump()
            time.sleep(POLL_S)
        with self._lock:
            self._client.close()

    def _is_reachable(self) -> bool:
        client = self._client
        return self._has_started.is_set() and client.standing is not None and (client.is_current or not self._has_main)

    def _is_showing(self, areas: set[str]) -> bool:
        with self.picture() as picture:
            return all(("area", area) in picture.standing["states"] for area in areas)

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
    def picture(self) -> Iterator[Picture]:
        with self._lock:
            yield self._client.picture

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

    def _standing(self) -> Standing:
        self._wait(lambda: self._client.standing, ANSWER_WITHIN_S)
        assert self._client.standing is not None
        return self._client.standing

    def inject(self, keys: Mapping[str, Any], lasts_s: float | None) -> int | str:
        if refusal := self._ask(Inject(dict(keys), lasts_s)):
            return refusal
        fault = self._standing().faults[-1]
        if not fault.can_be_mended:  # only those can come too late, which the field's next report will say
            time.sleep(4 * SAVE_EVERY_S)
        return self._standing().faults[fault.id - 1].refusal or fault.id

    def mend(self, fault: int) -> str | None:
        return self._ask(Mend(fault))

    def close(self) -> dict[str, Any]:
        self._halt()
        return self._run.result()
