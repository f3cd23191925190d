"""What both runtimes do for a node: record its input, keep its files and, for main, serve its clients."""

import json
import os
import sqlite3
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from enum import Enum
from pathlib import Path
from threading import Event
from typing import Any, BinaryIO

import structlog

from blockpost.analysis.run_folder.creation import LOGS_FOLDER
from blockpost.analysis.run_folder.databases import DATABASES, Writer
from blockpost.analysis.scoring.timer_lateness import TimerLateness
from blockpost.nodes.base.interventions import (
    Injection,
    Intervention,
    InterventionResult,
    KeypadLine,
    Mending,
    PlugInAnswer,
    Restarted,
)
from blockpost.nodes.base.records import Record
from blockpost.nodes.base.wiring import FIELD, MAIN, NodeWiring
from blockpost.nodes.main.client_feed import ClientFeed
from blockpost.nodes.main.node import MainNode
from blockpost.protocol.bus import BusError
from blockpost.runtime.config import RunConfig
from blockpost.runtime.faults.link_impairments import LinkImpairments
from blockpost.runtime.network.listener import Clients, Listener
from blockpost.runtime.plug_in.caller import PlugInCaller
from blockpost.runtime.recovery.node_runner import DiffersError, NodeRunner
from blockpost.runtime.recovery.recording import END, NOTES, Input, Origin, Recording, RecordingWriter, recording_path
from blockpost.runtime.recovery.stored_rows import stored_rows
from blockpost.runtime.recovery.upgrade import prepare_upgrade
from blockpost.runtime.release import RELEASE, release_name
from blockpost.topology.errors import InputError
from blockpost.topology.formats.files import write_whole
from blockpost.topology.model.railway_time import format_time

SAVE_EVERY_S = 0.2
_SAVE_EVERY_INPUTS = 10_000  # while it is resumed

RUN = "run"  # stands for a node's name, in the one report that says where external ends find their links
FEED = "feed"  # the describer feed: the name of its log, and how its name on the bus begins
FEED_BUS = "bus"  # in main's reports, if there is a feed: the endpoint for it
FEED_JOINS_WITHIN_S = 10.0
_FEED_POLL_S = 0.005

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


def json_logger(file: BinaryIO, name: str) -> Any:
    def as_json(entry: object, **options: Any) -> bytes:
        return json.dumps(entry, ensure_ascii=False, **options).encode(errors="replace")

    processors: list[Any] = [
        structlog.processors.add_log_level,
        structlog.processors.TimeStamper(fmt="iso"),
        structlog.processors.format_exc_info,
        structlog.processors.JSONRenderer(as_json),
    ]
    return structlog.wrap_logger(structlog.BytesLogger(file), processors=processors).bind(node=name)


class StartMode(Enum):
    FRESH = "fresh"  # with the run
    WARM = "warm"  # again, from its store
    COLD = "cold"  # again, with nothing
    UPGRADE = "upgrade"  # again, from a store that it cannot replay


class OtherReleaseError(InputError):
    """A node cannot be resumed from a recording that another release made."""


class NodeHost(NodeRunner):
    """A node's store is the recording of its input. Given that again, it is as it was, and has the same rows.

    So nothing may leave a node that is to be restarted before the input that caused it has been `commit`ted.
    """

    def __init__(
        self,
        wiring: NodeWiring,
        config: RunConfig,
        folder: Path,
        reporter: Reporter,
        start: StartMode = StartMode.FRESH,
        listener: Clients | None = None,
        rerun_until_ms: int = 0,
    ) -> None:
        """`rerun_until_ms` is as the field last said. Raises InputError, if the node cannot start from its store."""
        self.wiring, self._folder, self._reporter = wiring, folder, reporter
        self._awaits_feed = wiring.name == MAIN and config.feed_address is not None
        with ExitStack() as stack:
            self._logger = json_logger(
                stack.enter_context(log_path(folder, wiring.name).open("ab", buffering=0)), wiring.name
            )
            database, path = DATABASES.get(wiring.name), recording_path(folder, wiring.name)
            recording = Recording(path) if start in (StartMode.WARM, StartMode.UPGRADE) else None
            config = recording.header.run_config(config.scenario) if recording else config
            origin = recording.header.origin if recording else Origin(rerun_until_ms=rerun_until_ms)
            if start is StartMode.UPGRADE:
                origin = prepare_upgrade(folder, wiring.name, config, rerun_until_ms)
            self._writer = stack.enter_context(closing(Writer(database, folder))) if database else None
            self._recorder = stack.enter_context(closing(RecordingWriter(path, config, origin)))
            super().__init__(wiring.name, config, origin, self._recorder.add)
            self._saved_s = time.monotonic()
            self.links = LinkImpairments(wiring, config)
            self.tap = self.links.tap if config.is_open and FIELD in wiring.peers else None
            self.restarts = 0
            self._refused: dict[int, str] = {}  # injected faults
            self.listener = listener
            if wiring.name == MAIN and config.is_open:
                self.listener = listener or stack.enter_context(closing(Listener()))
                self._feed = ClientFeed(config.scenario.layout, self.listener.send, is_paced=config.speed is not None)
            self.on_records: Callable[[list[Record]], None] | None = None  # for a watcher in this process
            self._published = 0  # of the records in the outbox
            self.clock_ms = 0  # in a paced run, which may be ahead of the node's last input
            self.lateness = TimerLateness()
            self.is_durable = any(fault.is_kill for fault in config.scenario.disturbances.nodes)  # so it has to commit
            self.extras: dict[str, object] = {}  # for its reports
            if self._awaits_feed and self.listener:
                self.extras[FEED_BUS] = self.listener.endpoint
            if recording and start is StartMode.WARM:
                self._resume(recording)
            elif recording and wiring.name == FIELD:
                is_same = origin.rerun_until_ms == recording.header.origin.rerun_until_ms
                self._take_inputs(recording, self.replay if is_same else self.rerun, lambda _: False)
            self._recorder.take_over()
            self.stop = Event()  # a runtime that waits for the plug-in puts its own here
            self.plug_in: PlugInCaller | None = None
            if wiring.name == MAIN and config.plug_in:
                self.plug_in = stack.enter_context(closing(PlugInCaller(config.plug_in, folder / LOGS_FOLDER)))
            self.log("info", "started", seed=config.seed, peers=wiring.peers, start=start.value)
            self._closing = stack.pop_all()

    def _resume(self, recording: Recording) -> None:
        try:
            with stored_rows(self._folder, self.wiring.name, self.origin) as stored:
                self._take_inputs(recording, self.replay, stored.has)
                stored.check_all_are_read()
        except (InputError, OSError):
            raise
        except Exception as error:
            cause = str(error) if isinstance(error, DiffersError) else f"it crashes with {error!r}"
            failed = f"{recording.path}: {self.wiring.name} cannot be resumed from this"
            if self.origin.release == RELEASE:
                raise InputError(f"{failed}: {cause}") from None
            raise OtherReleaseError(f"{failed}, which {release_name(self.origin.release)} recorded: {cause}") from None

    def _take_inputs(
        self, recording: Recording, give: Callable[[Input], None], is_saved: Callable[[Record], bool]
    ) -> None:
        """Nothing is sent again. Of the records that the node makes again, only the unsaved ones are kept."""
        outbox, unsaved = self.node.outbox, list[Record]()

        def collect() -> None:
            self.take_messages()
            self.publish(self.node.timers.now_ms)
            unsaved.extend(record for record in outbox.records if not is_saved(record))
            outbox.records.clear()
            outbox.logs.clear()
            self._published = 0

        collect()
        for number, given in enumerate(recording.read(), 1):
            if given.source.startswith(NOTES):
                self._recorder.add(given)
            else:
                give(given)
                collect()
            if not number % _SAVE_EVERY_INPUTS:
                self._recorder.save()
        outbox.records += unsaved
        self._published = len(unsaved)

    def commit(self) -> None:
        self._recorder.save()

    def abandon(self) -> None:
        """Leaves its files as SIGKILL would."""
        self._recorder.abandon()
        self._closing.close()

    def intervene(self, now_ms: int, what: Intervention) -> InterventionResult:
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

    def plug_in_answer(self, wait_s: float = 0) -> PlugInAnswer | None:
        """Puts main's question to the plug-in, if it has one. The runtime has to `intervene` with what this returns."""
        if self.plug_in and isinstance(self.node, MainNode) and self.node.plug_in:
            return self.plug_in.answer(self.node.plug_in.question, self.node.pacing.speed, wait_s)
        return None

    def await_plug_in(self) -> PlugInAnswer | None:
        """For virtual time, which stands still meanwhile. None if there is no question, or the run is stopped."""
        while not (answer := self.plug_in_answer(SAVE_EVERY_S)) and self.plug_in and self.plug_in.is_busy:
            if self.stop.is_set():
                break
            self.save()  # which tells the supervisor that the node does not hang
        return answer

    def serve_clients(self, now_ms: int, intervene: Callable[[Intervention], InterventionResult]) -> None:
        """`intervene` is the runtime's own way of giving the node an input now."""
        if self.listener is None:
            return
        self.publish(now_ms)
        for address, data in self.listener.received():
            try:
                if typed := self._feed.receive(now_ms, time.monotonic(), address, data):
                    self._feed.answer(
                        address, typed, self.listener.refusal(address) or intervene(KeypadLine(typed.text))
                    )
            except BusError as error:
                self.log("warning", "client's frame rejected", cause=str(error))
            self.publish(now_ms)

    def await_feed(self, stop: Event) -> None:
        """Lets the describer feed join before main works, so that it misses nothing. Only the first call waits."""
        if not self._awaits_feed:
            return
        self._awaits_feed, deadline_s = False, time.monotonic() + FEED_JOINS_WITHIN_S
        self.save()
        while not self._feed.has_client(f"{FEED}-") and time.monotonic() < deadline_s and not stop.wait(_FEED_POLL_S):
            self.serve_clients(self.node.timers.now_ms, lambda _: "the run has not started")

    def publish(self, now_ms: int) -> None:
        records = self.node.outbox.records
        new, self._published = records[self._published :], len(records)
        if self.listener:
            self._feed.publish(now_ms, time.monotonic(), new)
        if self.on_records:
            self.on_records(new)

    def note(self, source: str, data: bytes) -> None:
        self._recorder.add((0, max(self.node.timers.now_ms, self.clock_ms), source, data))

    def log(self, level: str, event: str, **details: object) -> None:
        now_ms = self.node.timers.now_ms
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
            self.note_input(self.node.timers.now_ms, END, b"")
            self.save()
            self.log("info", "stopped")

    def save(self) -> None:
        self._saved_s, outbox = time.monotonic(), self.node.outbox
        self._recorder.save()  # first, so that no row is ever without the input that caused it
        if self._writer and outbox.records:
            if self.listener or self.on_records:
                self.publish(self.node.timers.now_ms)
            self._writer.write(outbox.records)
            outbox.records.clear()
            self._published = 0
        while outbox.files:
            name, data = outbox.files.pop(0)
            write_whole(self._folder / name, data)
        counters = {
            "now_ms": max(self.node.timers.now_ms, self.clock_ms),
            "pid": os.getpid(),
            "in": self.received,
            "out": self.sent,
            "restarts": self.restarts,
            "rerun_until_ms": self.origin.rerun_until_ms,
        }
        bench = {"tapped": list(self.links.tapped), "refused": self._refused, "timing": self.lateness.report()}
        self._reporter(self.wiring.name, counters | bench | self.extras | self.node.report())
