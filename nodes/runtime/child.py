"""A node's own process. It talks to the supervisor over an inherited socket, and stops when that closes."""

import sys
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

from blockpost.nodes.deployment.mesh import Mesh
from blockpost.nodes.interventions import Intervention, Restarted
from blockpost.nodes.runtime.brief import Brief
from blockpost.nodes.runtime.clock import Clock
from blockpost.nodes.runtime.collector import spare_the_collector
from blockpost.nodes.runtime.host import Host, Start, failure
from blockpost.nodes.runtime.listener import Listener
from blockpost.nodes.runtime.lockstep import Stepper
from blockpost.nodes.runtime.outside import Outside
from blockpost.nodes.runtime.paced import run_paced
from blockpost.nodes.runtime.rounds import rounds_for, wired_for_rounds
from blockpost.nodes.runtime.sockets import CLIENTS, Sockets, StoppedError
from blockpost.nodes.wiring import FIELD, MAIN


class _Supervisor:
    def __init__(self, control: Connection) -> None:
        self._control, self._orders = control, SimpleQueue[Any]()
        self.stop, self.interventions = Event(), SimpleQueue[Intervention]()
        Thread(target=self._listen, daemon=True).start()

    def _listen(self) -> None:
        clock = None
        with suppress(EOFError, OSError):
            while True:
                if isinstance(news := self._control.recv(), Intervention):
                    self.interventions.put(news)
                elif isinstance(news, Clock) and clock:
                    clock.paces = news.paces
                else:
                    clock = news if isinstance(news, Clock) else clock
                    self._orders.put(news)
        self.stop.set()

    def tell(self, kind: str, message: object = None) -> None:
        with suppress(OSError):  # with the supervisor gone, there is still a journal to close
            self._control.send((kind, message))

    def ask(self, kind: str, message: object, outside: Outside) -> Any:
        self.tell(kind, message)
        while self._orders.empty():
            if self.stop.is_set():
                raise StoppedError
            outside.idle()
        return self._orders.get()


def serve(control: Connection) -> int:
    spare_the_collector()
    brief = Brief(setup=control.recv(), **control.recv())
    supervisor, name = _Supervisor(control), brief.place.name
    try:
        with ExitStack() as stack:
            has_clients = name == MAIN and brief.setup.is_open
            listener = stack.enter_context(closing(Listener(brief.binds.get(CLIENTS)))) if has_clients else None
            mesh = None
            if brief.deployment:
                mesh = stack.enter_context(closing(Mesh(brief.deployment, brief.place, supervisor.stop, listener)))

            def report(_: str, values: dict[str, Any]) -> None:
                supervisor.tell("report", values)
                if mesh:
                    mesh.report = values

            clients = (mesh or listener) if has_clients else None
            host = stack.enter_context(
                closing(Host(brief.place, brief.setup, brief.folder, report, brief.start, clients))
            )
            spare_the_collector()
            try:
                _run(brief, host, mesh, supervisor, stack)
            except StoppedError:
                pass
            except Exception as error:
                host.log("critical", "crashed", exc_info=error)
                raise
    except Exception as error:
        supervisor.tell("failed", failure(brief.folder, name, error))
        return 1
    return 0


def _run(brief: Brief, host: Host, mesh: Mesh | None, supervisor: _Supervisor, stack: ExitStack) -> None:
    setup, outside = brief.setup, stack.enter_context(closing(Outside(host, brief.hardware)))
    place = wired_for_rounds(host.place) if setup.speed is None else host.place
    peers = [peer for peer in place.peers if peer in setup.nodes and peer not in outside.links and not mesh]
    is_late = brief.start is not Start.FRESH and setup.speed is not None  # so nobody waits for it, nor it for them

    def introduce() -> tuple[Sockets, Clock | None]:
        sockets = stack.enter_context(closing(Sockets(place, peers, supervisor.stop, brief.binds if is_late else {})))
        for_clients = {CLIENTS: host.listener.endpoint} if host.listener else {}
        endpoints = supervisor.ask("endpoints", sockets.endpoints | outside.addresses | for_clients, outside)
        sockets.connect({peer: endpoints[peer] for peer in peers if peer in endpoints}, is_patient=not is_late)
        outside.connect(endpoints, sockets.check, is_patient=not is_late)
        if mesh:
            mesh.rehearse(is_patient=not is_late)
        return sockets, supervisor.ask("ready", None, outside)

    sockets, clock = introduce()
    if clock is None:
        rounds = brief.rounds or rounds_for(Stepper(host))
        rounds.stepper.attach(host)
        while rounds.run(sockets):
            if rounds.stepper.successor:
                host.commit()
            supervisor.ask("halted", rounds if rounds.stepper.successor else None, outside)
            sockets.close()
            sockets, _ = introduce()
    else:
        if FIELD not in setup.nodes and setup.until_ms is not None:
            host.node.end_ms = setup.until_ms
        host.is_durable |= mesh is not None
        restarted = Restarted(brief.start is Start.COLD) if is_late else None
        run_paced(host, mesh or sockets, outside, clock, supervisor.interventions, restarted)
    # Closing a socket could throw away what its peer has not read yet, so all close together.
    supervisor.tell("finished")
    supervisor.stop.wait()


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        sys.exit(serve(Connection(int(sys.argv[2]))))
