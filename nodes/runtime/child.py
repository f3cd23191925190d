"""A node's own process. It talks to the supervisor over an inherited socket, and stops when that closes."""

import gc
import sys
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

from blockpost.nodes.interventions import Intervention
from blockpost.nodes.runtime.clock import Clock
from blockpost.nodes.runtime.host import Host
from blockpost.nodes.runtime.paced import run_paced
from blockpost.nodes.runtime.rounds import run_rounds
from blockpost.nodes.runtime.sockets import CLIENTS, Sockets, StoppedError


def serve(control: Connection) -> int:
    place, setup, folder = control.recv()
    stop, interventions = Event(), SimpleQueue[Intervention]()

    def report(_: str, values: dict[str, Any]) -> None:
        with suppress(OSError):  # with the supervisor gone, there is still a journal to close
            control.send(("report", values))

    def listen(clock: Clock) -> None:
        with suppress(EOFError, OSError):
            while True:
                if isinstance(news := control.recv(), Clock):
                    clock.paces = news.paces
                else:
                    interventions.put(news)
        stop.set()

    with closing(Host(place, setup, folder, report)) as host, closing(Sockets(place, stop)) as sockets:
        gc.freeze()  # the scenario lives as long as the process, and need not be scanned again and again
        try:
            for_clients = {CLIENTS: host.listener.endpoint} if host.listener else {}
            control.send(("endpoints", sockets.endpoints | for_clients))
            endpoints, clock = control.recv()
            Thread(target=listen, args=(clock,), daemon=True).start()
            sockets.connect(endpoints)
            if clock is None:
                run_rounds(host, sockets)
            else:
                run_paced(host, sockets, clock, interventions)
            # Closing a socket could throw away what its peer has not read yet, so all close together.
            control.send(("finished", None))
            stop.wait()
        except (StoppedError, EOFError, ConnectionError):
            pass
        except Exception as error:
            host.log("critical", "crashed", exc_info=error)
            return 1
    return 0


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        sys.exit(serve(Connection(int(sys.argv[2]))))
