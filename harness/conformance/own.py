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

from blockpost.analysis.run_folder.creation import prepare_folder
from blockpost.harness.conformance.options import NEXT_AREA, TEST_AREA, TEST_TRACK, WITH_CROSSING
from blockpost.nodes.base.options import EndCondition
from blockpost.nodes.base.wiring import FIELD, MAIN, comms_name, node_wirings
from blockpost.runtime.config import RunConfig
from blockpost.runtime.control.client import Client
from blockpost.runtime.host import NodeHost
from blockpost.runtime.links.external_links import ExternalLinks
from blockpost.runtime.links.file import read_hardware
from blockpost.runtime.links.model import Hardware, Link
from blockpost.runtime.links.serving import Server
from blockpost.runtime.network.endpoints import Endpoints
from blockpost.runtime.network.sockets import Sockets, StoppedError
from blockpost.runtime.paced.clock import Clock, Pace
from blockpost.runtime.paced.loop import run_paced
from blockpost.topology.formats.loading import load

COMMANDS = {
    "field": ("{speed}", "{carrier}", "{link}"),
    "comms": ("{speed}", "{carrier}", "{link}", "{bus}", "{neighbour}"),
    "client": ("{bus}",),
    "element": ("{hardware}",),
}


def command(role: str) -> tuple[str, ...]:
    return sys.executable, "-P", "-m", __spec__.name, role, *COMMANDS[role]


def _node(stop: Event, speed: str, carrier: str, place: str, *endpoints: str) -> None:
    loaded, name = load(WITH_CROSSING), comms_name(TEST_AREA) if endpoints else FIELD
    link = msgspec.convert({"kind": carrier, "field": place, "external": "field" if endpoints else "centre"}, Link)
    config = RunConfig(loaded.scenario, speed=float(speed), ends=EndCondition.NEVER)
    wired = next(wired for wired in node_wirings(loaded.scenario.layout) if wired.name == name)
    binds = dict(zip((MAIN, comms_name(NEXT_AREA)), endpoints, strict=False))
    with ExitStack() as stack, suppress(StoppedError):
        folder = prepare_folder(Path(stack.enter_context(TemporaryDirectory())), loaded.draft)
        host = stack.enter_context(closing(NodeHost(wired, config, folder, lambda *_: None)))
        external_links = stack.enter_context(closing(ExternalLinks(host, Hardware({TEST_AREA: link}))))
        sockets = stack.enter_context(closing(Sockets(wired, [*binds], stop, binds)))
        clock = Clock((Pace(time.monotonic(), config.scenario.start_ms, float(speed)),))
        run_paced(host, sockets, external_links, clock, SimpleQueue())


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
