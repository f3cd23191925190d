"""A node's own process. It talks to the supervisor over an inherited socket, and stops when that closes."""

import sys
from contextlib import ExitStack, closing, suppress
from multiprocessing.connection import Connection
from queue import SimpleQueue
from threading import Event, Thread
from typing import Any

from blockpost.nodes.base.interventions import Intervention, Restarted
from blockpost.nodes.base.wiring import FIELD, MAIN
from blockpost.runtime.deployment.mesh import Mesh
from blockpost.runtime.garbage_collection import tune_garbage_collector
from blockpost.runtime.host import NodeHost, StartMode, failure
from blockpost.runtime.links.external_links import ExternalLinks
from blockpost.runtime.lockstep.coordination import role_for, wired_for_lockstep
from blockpost.runtime.lockstep.runner import LockstepRunner
from blockpost.runtime.network.listener import Listener
from blockpost.runtime.network.sockets import CLIENTS, Sockets, StoppedError
from blockpost.runtime.paced.clock import Clock
from blockpost.runtime.paced.loop import run_paced
from blockpost.runtime.processes.launch_spec import LaunchSpec


class _SupervisorConnection:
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

    def ask(self, kind: str, message: object, external_links: ExternalLinks) -> Any:
        self.tell(kind, message)
        while self._orders.empty():
            if self.stop.is_set():
                raise StoppedError
            external_links.idle()
        return self._orders.get()


def serve(control: Connection) -> int:
    tune_garbage_collector()
    spec = LaunchSpec(config=control.recv(), **control.recv())
    supervisor, name = _SupervisorConnection(control), spec.wiring.name
    try:
        with ExitStack() as stack:
            has_clients = name == MAIN and spec.config.is_open
            listener = stack.enter_context(closing(Listener(spec.binds.get(CLIENTS)))) if has_clients else None
            mesh = None
            if spec.deployment:
                mesh = stack.enter_context(closing(Mesh(spec.deployment, spec.wiring, supervisor.stop, listener)))

            def report(_: str, values: dict[str, Any]) -> None:
                supervisor.tell("report", values)
                if mesh:
                    mesh.report = values

            clients = (mesh or listener) if has_clients else None
            host = stack.enter_context(
                closing(NodeHost(spec.wiring, spec.config, spec.folder, report, spec.start, clients))
            )
            host.stop = supervisor.stop
            tune_garbage_collector()
            try:
                _run(spec, host, mesh, supervisor, stack)
            except StoppedError:
                pass
            except Exception as error:
                host.log("critical", "crashed", exc_info=error)
                raise
    except Exception as error:
        supervisor.tell("failed", failure(spec.folder, name, error))
        return 1
    return 0


def _run(
    spec: LaunchSpec, host: NodeHost, mesh: Mesh | None, supervisor: _SupervisorConnection, stack: ExitStack
) -> None:
    config, external_links = spec.config, stack.enter_context(closing(ExternalLinks(host, spec.hardware)))
    wiring = wired_for_lockstep(host.wiring) if config.speed is None else host.wiring
    peers = [peer for peer in wiring.peers if peer in config.nodes and peer not in external_links.links and not mesh]
    is_late = spec.start is not StartMode.FRESH and config.speed is not None  # so nobody waits for it, nor it for them

    def introduce() -> tuple[Sockets, Clock | None]:
        sockets = stack.enter_context(closing(Sockets(wiring, peers, supervisor.stop, spec.binds if is_late else {})))
        for_clients = {CLIENTS: host.listener.endpoint} if host.listener else {}
        endpoints = supervisor.ask(
            "endpoints", sockets.endpoints | external_links.addresses | for_clients, external_links
        )
        sockets.connect({peer: endpoints[peer] for peer in peers if peer in endpoints}, is_patient=not is_late)
        external_links.connect(endpoints, sockets.check, is_patient=not is_late)
        if mesh:
            mesh.rehearse(is_patient=not is_late)
        if not is_late:
            host.await_feed(supervisor.stop)
        return sockets, supervisor.ask("ready", None, external_links)

    sockets, clock = introduce()
    if clock is None:
        lockstep_role = spec.lockstep_role or role_for(LockstepRunner(host))
        lockstep_role.runner.attach(host)
        while lockstep_role.run(sockets):
            if lockstep_role.runner.successor:
                host.commit()
            supervisor.ask("halted", lockstep_role if lockstep_role.runner.successor else None, external_links)
            sockets.close()
            sockets, _ = introduce()
    else:
        if FIELD not in config.nodes and config.until_ms is not None:
            host.node.end_ms = config.until_ms
        host.is_durable |= mesh is not None
        restarted = Restarted(spec.start is StartMode.COLD) if is_late else None
        run_paced(host, mesh or sockets, external_links, clock, supervisor.interventions, restarted)
    # Closing a socket could throw away what its peer has not read yet, so all close together.
    supervisor.tell("finished")
    supervisor.stop.wait()


if __name__ == "__main__":
    with suppress(EOFError, ConnectionError):
        sys.exit(serve(Connection(int(sys.argv[2]))))
