"""The feed's own process: a client of main's bus on one side, and a STOMP server on the other.

Each line of its standard input is the endpoint of a main node, and it ends when that input does. It writes one line
when the run may start.
"""

import os
import socket
import sys
import time
from contextlib import closing, suppress
from pathlib import Path
from threading import Event, Thread
from typing import Any

from blockpost.analysis.describer_feed.maps import MAPS_FILE, FeedMaps
from blockpost.analysis.describer_feed.messages import TOPIC, Describer, Message, bodies
from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.nodes.base.records import Record
from blockpost.runtime.control.client import Client
from blockpost.runtime.feed.server import TopicServer
from blockpost.runtime.host import FEED, json_logger, log_path
from blockpost.runtime.network.endpoints import Endpoints
from blockpost.topology.errors import InputError
from blockpost.topology.formats.files import write_whole
from blockpost.topology.model.railway_time import DAY_MS, format_time

POLL_S = 0.02
SUBSCRIBE_WITHIN_S = 1.0  # the start of the run waits this long for a reader that is already connecting
DRAIN_WITHIN_S = 10.0  # for main's last records, once the run is over


class _Feed:
    def __init__(self, listening: socket.socket, folder: Path, logger: Any) -> None:
        scenario = load_as_run(folder).scenario
        self._folder, self._logger, self._maps, self._saved_trains = folder, logger, FeedMaps(scenario), -1
        self._describer = Describer(self._maps, time.time_ns() // 10**6 // DAY_MS * DAY_MS, scenario.start_ms)
        self._news: list[Message] = []
        self._endpoints: Endpoints | None = None
        self._is_over = Event()
        self._server = TopicServer(listening, TOPIC, lambda: bodies(self._describer.greeting()), self._log_reader)
        self._client = Client(
            lambda: self._endpoints, scenario, self._take, on_snapshot=self._resynchronise, name=FEED, is_patient=True
        )

    def run(self, awaits_reader: bool) -> None:
        Thread(target=self._read_input, daemon=True).start()
        with closing(self._server), closing(self._client):
            self._await_readers(awaits_reader)
            with suppress(BrokenPipeError):
                os.write(sys.stdout.fileno(), b"\n")
            while not self._is_over.is_set():
                self._pump()
            deadline_s = time.monotonic() + DRAIN_WITHIN_S
            while self._client.is_current and time.monotonic() < deadline_s:
                self._pump()

    def _read_input(self) -> None:
        with open(sys.stdin.fileno(), "rb", buffering=0, closefd=False) as lines:
            for line in lines:
                self._endpoints = Endpoints(1, line.decode().strip(), None, {})
        self._is_over.set()

    def _await_readers(self, awaits_reader: bool) -> None:
        server, deadline_s = self._server, time.monotonic() + SUBSCRIBE_WITHIN_S
        self._pump()
        while not self._is_over.is_set():
            if awaits_reader and not server.subscribers:
                deadline_s = time.monotonic() + SUBSCRIBE_WITHIN_S
            elif server.subscribers == server.connections or time.monotonic() > deadline_s:
                return
            self._pump()

    def _pump(self) -> None:
        self._client.pump()
        self._news += self._describer.advance(self._client.now_ms)
        self._save_maps()
        for body in bodies(self._news):
            self._server.publish(body)
        self._news.clear()
        self._server.pump(POLL_S)

    def _take(self, record: Record) -> None:
        if not self._client.is_loading:
            self._news += self._describer.take(record)

    def _resynchronise(self) -> None:
        self._news += self._describer.resynchronise(self._client.snapshot, self._client.now_ms)
        self._log("snapshot taken from main")

    def _save_maps(self) -> None:
        """Again whenever a number that is not in the timetable has been given a description."""
        if (trains := len(self._maps.descriptions.by_name)) != self._saved_trains:
            self._saved_trains = trains
            try:
                write_whole(self._folder / MAPS_FILE, self._maps.as_csv().encode())
            except InputError as error:
                self._log("maps not saved", cause=str(error))

    def _log_reader(self, name: str, cause: str) -> None:
        self._log("reader gone", reader=name, cause=cause)

    def _log(self, event: str, **details: str) -> None:
        now_ms = self._client.now_ms
        with suppress(OSError):  # the disk is full, which the nodes report
            self._logger.info(event, railway_time=format_time(now_ms), railway_ms=now_ms, **details)


def _main(descriptor: str, folder: str, start: str) -> int:
    with log_path(Path(folder), FEED).open("ab", buffering=0) as file:
        logger = json_logger(file, FEED)
        try:
            _Feed(socket.socket(fileno=int(descriptor)), Path(folder), logger).run(start == "wait")
        except Exception as error:
            logger.critical("crashed", exc_info=error)
            return 1
    return 0


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[2:]))
