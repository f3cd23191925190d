"""A node's own process. It talks to the supervisor over an inherited socket, and stops when that closes."""

import gc
import sys
from contextlib import closing, suppress
from multiprocessing.connection import Connection
from threading import Event, Thread
from typing import Any

from blockpost.nodes.runtime.host import Host
from blockpost.nodes.runtime.paced import run_paced
from blockpost.nodes.runtime.rounds import run_rounds
from blockpost.nodes.runtime.sockets import Sockets, StoppedError


def serve(control: Connection) -> int:
    place, setup, folder = control.recv()
    stop = Event()

    def report(_: str, values: dict[str, Any]) -> None:
        with suppress(OSError):  # with the supervisor gone, there is still a journal to close
            control.send(("report", values))

    def await_stop() -> None:
        with suppress(EOFError, OSError):
            control.recv()
        stop.set()

    with closing(Host(place, setup, folder, report)) as host, closing(Sockets(place, stop)) as sockets:
        gc.freeze()  # the scenario lives as long as the process, and need not be scanned again and again
        try:
            control.send(("endpoints", sockets.endpoints))
            endpoints, started_s = control.recv()
            Thread(target=await_stop, daemon=True).start()
            sockets.connect(endpoints)
            if setup.speed is None:
                run_rounds(host, sockets)
            else:
                run_paced(host, sockets, setup.speed, started_s)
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
