"""A node's own process. It talks to the supervisor over an inherited socket, and stops when that closes."""

import gc
import sys
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

from blockpost.nodes.hardware.model import Hardware
from blockpost.nodes.interventions import Intervention
from blockpost.nodes.runtime.clock import Clock
from blockpost.nodes.runtime.host import Host
from blockpost.nodes.runtime.outside import Outside
from blockpost.nodes.runtime.paced import run_paced
from blockpost.nodes.runtime.rounds import run_rounds
from blockpost.nodes.runtime.sockets import CLIENTS, Sockets, StoppedError
from blockpost.nodes.wiring import FIELD


def serve(control: Connection) -> int:
    place, setup, folder, hardware = control.recv()

    def report(_: str, values: dict[str, Any]) -> None:
        with suppress(OSError):  # with the supervisor gone, there is still a journal to close
            control.send(("report", values))

    with closing(Host(place, setup, folder, report)) as host, ExitStack() as stack:
        gc.freeze()  # the scenario lives as long as the process, and need not be scanned again and again
        try:
            _run(host, hardware, control, stack)
        except (StoppedError, EOFError, ConnectionError):
            pass
        except Exception as error:
            host.log("critical", "crashed", exc_info=error)
            return 1
    return 0


def _run(host: Host, hardware: Hardware, control: Connection, stack: ExitStack) -> None:
    setup, stop, interventions = host.node.setup, Event(), SimpleQueue[Intervention]()
    outside = stack.enter_context(closing(Outside(host, hardware)))
    peers = [peer for peer in host.place.peers if peer in setup.nodes and peer not in outside.links]
    sockets = stack.enter_context(closing(Sockets(host.place, peers, stop)))
    for_clients = {CLIENTS: host.listener.endpoint} if host.listener else {}
    control.send(("endpoints", sockets.endpoints | outside.addresses | for_clients))
    endpoints = control.recv()

    clocks = SimpleQueue[Clock | None]()
    Thread(target=_listen, args=(control, clocks, interventions, stop), daemon=True).start()
    sockets.connect({peer: endpoints[peer] for peer in peers if peer in endpoints})
    outside.connect(endpoints, sockets.check)
    control.send(("ready", None))
    while clocks.empty():
        sockets.check()
        outside.idle()
    if (clock := clocks.get()) is None:
        run_rounds(host, sockets)
    else:
        if FIELD not in setup.nodes and setup.until_ms is not None:
            host.node.end_ms = setup.until_ms
        run_paced(host, sockets, outside, clock, interventions)
    # Closing a socket could throw away what its peer has not read yet, so all close together.
    control.send(("finished", None))
    stop.wait()


def _listen(
    control: Connection, clocks: SimpleQueue[Clock | None], interventions: SimpleQueue[Intervention], stop: Event
) -> None:
    with suppress(EOFError, OSError):
        clocks.put(clock := control.recv())
        while True:
            if isinstance(news := control.recv(), Clock):
                clock.paces = news.paces
            else:
                interventions.put(news)
    stop.set()


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        sys.exit(serve(Connection(int(sys.argv[2]))))
