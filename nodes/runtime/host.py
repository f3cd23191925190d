"""What both runtimes do for a node: record its input, keep its files and, for main, serve its clients."""

import json
import os
import sqlite3
import time
from collections import Counter
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from enum import Enum
from pathlib import Path
from typing import Any, BinaryIO

import structlog

from blockpost.nodes.interventions import Injection, Intervention, Line, Mending, Restarted, Verdict
from blockpost.nodes.main.feed import Feed
from blockpost.nodes.node import Row, Setup
from blockpost.nodes.results.databases import DATABASES, Writer
from blockpost.nodes.results.lateness import Lateness
from blockpost.nodes.runtime.driver import DiffersError, Driver
from blockpost.nodes.runtime.impairing import Links
from blockpost.nodes.runtime.listener import Clients, Listener
from blockpost.nodes.runtime.recording import END, NOTES, Recorder, Recording, recording_path
from blockpost.nodes.wiring import FIELD, MAIN, Place
from blockpost.protocol.bus import BusError
from blockpost.topology.clock import format_time
from blockpost.topology.errors import InputError
from blockpost.topology.files import write_whole

LOGS_FOLDER = "logs"
SAVE_EVERY_S = 0.2
_SAVE_EVERY_INPUTS = 10_000  # while it is resumed

RUN = "run"  # stands for a node's name, in the one report that says where external ends find their links

Reporter = Callable[[str, dict[str, Any]], None]


def log_path(folder: Path, name: str) -> Path:
    return folder / LOGS_FOLDER / f"{name}.jsonl"


def failure(folder: Path, name: str, error: Exception) -> str:
    """What has ended a node, in words."""
    if isinstance(error, InputError):
        return f"node {name} has stopped: {error}"
    if isinstance(error, sqlite3.OperationalError) or (isinstance(error, OSError) and error.filename):
        return f"node {name} has stopped: {folder} cannot be written: {getattr(error, 'strerror', error)}"
    return f"node {name} crashed: {error!r}; see {log_path(folder, name)}"


def _logger(file: BinaryIO, name: str) -> Any:
    def as_json(entry: object, **options: Any) -> bytes:
        return json.dumps(entry, ensure_ascii=False, **options).encode(errors="replace")

    processors: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
        structlog.processors.JSONRenderer(as_json),
    ]
    return structlog.wrap_logger(structlog.BytesLogger(file), processors=processors).bind(node=name)


class Start(Enum):
    FRESH = "fresh"  # with the run
    WARM = "warm"  # again, from its store
    COLD = "cold"  # again, with nothing


class Host(Driver):
    """A node's store is the recording of its input. Given that again, it is as it was, and has the same rows.

    So nothing may leave a node that is to be restarted before the input that caused it has been `commit`ted.
    """

    def __init__(
        self,
        place: Place,
        setup: Setup,
        folder: Path,
        reporter: Reporter,
        start: Start = Start.FRESH,
        listener: Clients | None = None,
    ) -> None:
        """Raises InputError, if it cannot start warm."""
        self.place, self._folder, self._reporter = place, folder, reporter
        with ExitStack() as stack:
            self._logger = _logger(
                stack.enter_context(log_path(folder, place.name).open("ab", buffering=0)), place.name
            )
            database, path = DATABASES.get(place.name), recording_path(folder, place.name)
            self._writer = stack.enter_context(closing(Writer(database, folder))) if database else None
            recording = Recording(path) if start is Start.WARM else None
            setup = recording.header.setup(setup.scenario) if recording else setup
            self._recorder = stack.enter_context(closing(Recorder(path, setup)))
            super().__init__(place.name, setup, self._recorder.add)
            self._saved_s = time.monotonic()
            self.links = Links(place, setup)
            self.tap = self.links.tap if setup.is_open and FIELD in place.peers else None
            self.restarts = 0
            self._refused: dict[int, str] = {}  # injected faults
            self.listener = listener
            if place.name == MAIN and setup.is_open:
                self.listener = listener or stack.enter_context(closing(Listener()))
                self._feed = Feed(setup.scenario.layout, self.listener.send, is_paced=setup.speed is not None)
            self.on_rows: Callable[[list[tuple[str, Row]]], None] | None = None  # for a watcher in this process
            self._published = 0  # of the records in the outbox
            self.clock_ms = 0  # in a paced run, which may be ahead of the node's last input
            self.lateness = Lateness()
            self.is_durable = any(fault.is_kill for fault in setup.scenario.script.nodes)  # so it has to commit
            self.extras: dict[str, object] = {}  # for its reports
            if recording:
                self._resume(recording, path)
            self._recorder.take_over()
            self.log("info", "started", seed=setup.seed, peers=place.peers, start=start.value)
            self._closing = stack.pop_all()

    def _resume(self, recording: Recording, path: Path) -> None:
        """Of the rows that it records again, it keeps only those that had not been saved."""
        saved, unsaved = self._writer.counts() if self._writer else Counter[str](), []
        outbox = self.node.outbox

        def collect() -> None:
            self.take_messages()
            self.publish(self.node.agenda.now_ms)
            for record in outbox.records:
                saved[record[0]] -= 1
                unsaved.extend([record] * (saved[record[0]] < 0))
            outbox.records.clear()
            outbox.logs.clear()
            self._published = 0

        try:
            collect()
            for number, given in enumerate(recording.read(), 1):
                if given.source.startswith(NOTES):
                    self._recorder.add(given)
                else:
                    self.replay(given)
                    collect()
                if not number % _SAVE_EVERY_INPUTS:
                    self._recorder.save()
            if +saved:
                raise DiffersError(f"it has lost the input behind {(+saved).total()} rows")
        except (InputError, OSError):
            raise
        except Exception as error:
            cause = str(error) if isinstance(error, DiffersError) else f"it crashes with {error!r}"
            raise InputError(f"{path}: {self.place.name} cannot be resumed from this: {cause}") from None
        outbox.records += unsaved
        self._published = len(unsaved)

    def commit(self) -> None:
        self._recorder.save()

    def abandon(self) -> None:
        """Leaves its files as SIGKILL would."""
        self._recorder.abandon()
        self._closing.close()

    def intervene(self, now_ms: int, what: Intervention) -> Verdict:
        verdict = super().intervene(now_ms, what)
        self.restarts += isinstance(what, Restarted)
        self.is_durable |= isinstance(what, Injection) and what.node is not None
        if isinstance(what, Mending):
            self.links.mend(what.id)
        elif isinstance(what, Injection) and what.link:
            self.links.inject(what.id, what.link)
        elif isinstance(what, Injection) and isinstance(verdict, str):
            self._refused[what.id] = verdict
        return verdict

    def serve_clients(self, now_ms: int, intervene: Callable[[Intervention], Verdict]) -> None:
        """`intervene` is the runtime's own way of giving the node an input now."""
        if self.listener is None:
            return
        self.publish(now_ms)
        for address, data in self.listener.received():
            try:
                if typed := self._feed.receive(now_ms, time.monotonic(), address, data):
                    self._feed.answer(address, typed, self.listener.refusal(address) or intervene(Line(typed.text)))
            except BusError as error:
                self.log("warning", "client's frame rejected", cause=str(error))
            self.publish(now_ms)

    def publish(self, now_ms: int) -> None:
        records = self.node.outbox.records
        rows, self._published = records[self._published :], len(records)
        if self.listener:
            self._feed.publish(now_ms, time.monotonic(), rows)
        if self.on_rows:
            self.on_rows(rows)

    def note(self, source: str, data: bytes) -> None:
        self._recorder.add((0, max(self.node.agenda.now_ms, self.clock_ms), source, data))

    def log(self, level: str, event: str, **details: object) -> None:
        now_ms = self.node.agenda.now_ms
        with suppress(OSError, ValueError):  # the disk is full, or it has been abandoned; either is reported otherwise
            getattr(self._logger, level)(event, railway_time=format_time(now_ms), railway_ms=now_ms, **details)

    def write_logs(self) -> None:
        for level, event, details in self.node.outbox.logs:
            self.log(level, event, **details)
        self.node.outbox.logs.clear()

    def save_if_due(self) -> bool:
        if is_due := time.monotonic() - self._saved_s > SAVE_EVERY_S:
            self.save()
        return is_due

    def close(self) -> None:
        with self._closing:
            self.write_logs()
            self.take_messages()
            self.note_input(self.node.agenda.now_ms, END, b"")
            self.save()
            self.log("info", "stopped")

    def save(self) -> None:
        self._saved_s, outbox = time.monotonic(), self.node.outbox
        self._recorder.save()  # first, so that no row is ever without the input that caused it
        if self._writer and outbox.records:
            if self.listener or self.on_rows:
                self.publish(self.node.agenda.now_ms)
            self._writer.write(outbox.records)
            outbox.records.clear()
            self._published = 0
        while outbox.files:
            name, data = outbox.files.pop(0)
            write_whole(self._folder / name, data)
        counters = {
            "now_ms": max(self.node.agenda.now_ms, self.clock_ms),
            "pid": os.getpid(),
            "in": self.received,
            "out": self.sent,
            "restarts": self.restarts,
        }
        bench = {"tapped": list(self.links.tapped), "refused": self._refused, "timing": self.lateness.report()}
        self._reporter(self.place.name, counters | bench | self.extras | self.node.report())
