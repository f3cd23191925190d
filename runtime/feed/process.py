"""Starts the feed's process beside a run, tells it where main is, and lets it finish."""

import os
import re
import select
import socket
import subprocess
import sys
from collections.abc import Callable, Iterator
from contextlib import closing, contextmanager, suppress
from pathlib import Path
from threading import Event
from typing import IO, Any, NamedTuple

from blockpost.runtime.host import FEED, FEED_BUS, Reporter, log_path
from blockpost.runtime.links.model import LOOPBACK
from blockpost.runtime.network.endpoints import ENDPOINTS_FILE, Endpoints, write_endpoints
from blockpost.topology.errors import InputError

GRACE_S = 25  # longer than it takes to drain the bus and flush the readers' queues
_POLL_S = 0.1
_ADDRESS = re.compile(r"(?:\[([^\[\]]+)\]:|([^:\[\]]+):)?([0-9]{1,5})")


class FeedPort(NamedTuple):
    socket: socket.socket
    address: str
    awaits_reader: bool


def open_feed_port(text: str, awaits_reader: bool) -> FeedPort:
    """`text` is PORT or HOST:PORT. Raises InputError."""
    if not (match := _ADDRESS.fullmatch(text)) or int(match[3]) > 65535:
        raise InputError(f"--stomp: {text!r:.60} is neither PORT nor HOST:PORT, with a port from 0 to 65535")
    host, port = match[1] or match[2] or LOOPBACK, int(match[3])
    try:
        listening = socket.create_server((host, port), family=socket.AF_INET6 if match[1] else socket.AF_INET)
    except (OSError, TypeError, ValueError) as error:
        number = getattr(error, "errno", None)
        cause = os.strerror(number) if number and number > 0 else "there is no such address"
        raise InputError(f"--stomp: cannot listen on {host!r}, port {port}: {cause}") from None
    host, port = listening.getsockname()[:2]
    return FeedPort(listening, f"[{host}]:{port}" if match[1] else f"{host}:{port}", awaits_reader)


class FeedProcess:
    def __init__(self, port: FeedPort, folder: Path) -> None:
        self._port, self._folder, self._bus = port, folder, ""
        descriptor, start = port.socket.fileno(), "wait" if port.awaits_reader else "go"
        # In a session of its own, as the nodes are. The name is for `ps`.
        command = [sys.executable, "-P", "-m", f"{__package__}.service", FEED, str(descriptor), str(folder), start]
        with port.socket:
            self._process = subprocess.Popen(
                command,
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                pass_fds=[descriptor],
                start_new_session=True,
                bufsize=0,
            )
        assert self._process.stdin is not None and self._process.stdout is not None
        self._input: IO[bytes] = self._process.stdin
        self._output: IO[bytes] = self._process.stdout

    @property
    def has_failed(self) -> bool:
        return bool(self._process.poll())

    def await_start(self, stop: Event) -> None:
        """Until it is serving and, if that is asked for, has a subscriber."""
        if self._port.awaits_reader:  # which must be able to find the port; the run then writes the whole file
            write_endpoints(self._folder, Endpoints(1, None, None, {}, self._port.address))
        while not stop.is_set() and not select.select([self._output], [], [], _POLL_S)[0]:
            pass

    def watching(self, progress: Reporter) -> Reporter:
        """Main's reports say where its bus is, which may change when it is restarted."""

        def report(node: str, values: dict[str, Any]) -> None:
            if values.get(FEED_BUS, self._bus) != self._bus:
                self._bus = values[FEED_BUS]
                with suppress(BrokenPipeError):
                    self._input.write(f"{self._bus}\n".encode())
            progress(node, values)

        return report

    def close(self) -> None:
        (self._folder / ENDPOINTS_FILE).unlink(missing_ok=True)
        self._input.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(GRACE_S)
        self._process.kill()
        self._process.wait()
        self._output.close()


@contextmanager
def feed_process(port: FeedPort, folder: Path, stop: Event, warn: Callable[[list[str]], None]) -> Iterator[FeedProcess]:
    """The run goes inside. If the feed fails, the run goes on without it."""
    with closing(FeedProcess(port, folder)) as feed:
        feed.await_start(stop)
        yield feed
    if feed.has_failed:
        warn([f"the describer feed has failed; see {log_path(folder, FEED)}"])
