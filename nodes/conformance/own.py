"""Runs one of Blockpost's own parts alone, for the suite to judge. It stops when its standard input closes.

field SPEED CARRIER LINK | comms SPEED CARRIER LINK BUS NEIGHBOUR | client BUS | element HARDWARE
"""

import os
import signal
import sys
import time
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from pathlib import Path
from queue import SimpleQueue
from tempfile import TemporaryDirectory
from threading import Event, Thread

import msgspec

from blockpost.nodes.conformance.options import NEXT_AREA, TEST_AREA, TEST_TRACK
from blockpost.nodes.hardware.file import read_hardware
from blockpost.nodes.hardware.model import Hardware, Link
from blockpost.nodes.hardware.serving import Server
from blockpost.nodes.node import Ends, Setup
from blockpost.nodes.runtime.client import Client
from blockpost.nodes.runtime.clock import Clock, Pace
from blockpost.nodes.runtime.endpoints import Endpoints
from blockpost.nodes.runtime.host import Host
from blockpost.nodes.runtime.outside import Outside
from blockpost.nodes.runtime.paced import run_paced
from blockpost.nodes.runtime.run import prepare_folder
from blockpost.nodes.runtime.sockets import Sockets, StoppedError
from blockpost.nodes.wiring import FIELD, MAIN, comms_name, places
from blockpost.topology.loading import load

COMMANDS = {
    "field": ("{speed}", "{carrier}", "{link}"),
    "comms": ("{speed}", "{carrier}", "{link}", "{bus}", "{neighbour}"),
    "client": ("{bus}",),
    "element": ("{hardware}",),
}


def command(role: str) -> tuple[str, ...]:
    return sys.executable, "-P", "-m", __spec__.name, role, *COMMANDS[role]


def _node(stop: Event, speed: str, carrier: str, place: str, *endpoints: str) -> None:
    loaded, name = load(TEST_TRACK), comms_name(TEST_AREA) if endpoints else FIELD
    link = msgspec.convert({"kind": carrier, "field": place, "external": "field" if endpoints else "centre"}, Link)
    setup = Setup(loaded.scenario, speed=float(speed), ends=Ends.NEVER)
    wired = next(wired for wired in places(loaded.scenario.layout) if wired.name == name)
    binds = dict(zip((MAIN, comms_name(NEXT_AREA)), endpoints, strict=False))
    with ExitStack() as stack, suppress(StoppedError):
        folder = prepare_folder(Path(stack.enter_context(TemporaryDirectory())), loaded.draft)
        host = stack.enter_context(closing(Host(wired, setup, folder, lambda *_: None)))
        outside = stack.enter_context(closing(Outside(host, Hardware({TEST_AREA: link}))))
        sockets = stack.enter_context(closing(Sockets(wired, [*binds], stop, binds)))
        clock = Clock((Pace(time.monotonic(), setup.scenario.start_ms, float(speed)),))
        run_paced(host, sockets, outside, clock, SimpleQueue())


def _client(stop: Event, endpoint: str) -> None:
    with closing(Client(lambda: Endpoints(1, endpoint, None, {}), load(TEST_TRACK).scenario)) as client:
        while not stop.wait(0.005):
            client.pump()


def _element(stop: Event, file: str) -> None:
    hardware = read_hardware(Path(file), None)
    with closing(Server(hardware, hardware.devices, lambda _: None)) as server:
        server.serve(None, lambda _: None, stop)


def main(role: str, *arguments: str) -> None:
    stop = Event()

    def await_end() -> None:
        os.read(0, 1)
        stop.set()

    signal.signal(signal.SIGTERM, lambda *_: stop.set())
    Thread(target=await_end, daemon=True).start()
    parts: dict[str, Callable[..., None]] = {"field": _node, "comms": _node, "client": _client, "element": _element}
    parts[role](stop, *arguments)


if __name__ == "__main__":
    main(*sys.argv[1:])
