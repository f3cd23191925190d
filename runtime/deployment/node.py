"""One node, with no supervisor. The field names the run and keeps the time, and each node follows those below it.

1. The field names its unfinished run, or a new one, and each node opens its store for that run.
2. Once all are ready the field starts the clock, at the latest time that any has reached.
3. A node that comes later takes the time from its peers, and is restarted: warm if it has a store, and otherwise cold.
"""

import time
from collections import deque
from collections.abc import Callable
from contextlib import ExitStack, closing
from pathlib import Path
from queue import SimpleQueue
from threading import Event
from typing import Any, NamedTuple

import msgspec

from blockpost.analysis.scoring.summary import RunEnd, summarise
from blockpost.nodes.base.bus_node import BusNode
from blockpost.nodes.base.interventions import Restarted
from blockpost.nodes.base.options import PlugIn
from blockpost.nodes.base.wiring import FIELD, MAIN, node_wirings
from blockpost.runtime.deployment.file import LoadedDeployment
from blockpost.runtime.deployment.mesh import Mesh, ReplacedError
from blockpost.runtime.deployment.peers import Hello, Phase
from blockpost.runtime.deployment.store import Store
from blockpost.runtime.host import NodeHost, OtherReleaseError, StartMode, failure
from blockpost.runtime.links.external_links import ExternalLinks
from blockpost.runtime.network.sockets import StoppedError
from blockpost.runtime.paced.clock import Clock, Pace
from blockpost.runtime.paced.loop import run_paced
from blockpost.runtime.plug_in.caller import check_plug_in
from blockpost.runtime.recovery.recording import FOLDER, recording_path
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.formats.files import write_whole
from blockpost.topology.model.railway_time import format_time

LINGER_S = 2.0  # at the end, for the others to hear of it
READINGS = 8  # of a lower peer's clock. Each is late by its journey, so the one that is furthest on is the best.
IN_STEP_S = 0.02


class _AnotherRunError(Exception):
    pass


class _UnusableStoreError(Exception):
    """The store does not have the node as its peers last knew it."""


class _UpgradeError(Exception):
    """An upgrade has made the node's recording useless, but the rest of its store still holds."""


_UPGRADES = {
    FIELD: "simulating its day again with the commands that it was sent; main goes on with its journal",
    MAIN: "starting from its journal",
}


class NodeExit(NamedTuple):
    folder: Path | None = None  # if the run is over
    summary: dict[str, Any] | None = None  # from the field, if every node's files are in that folder
    problems: tuple[str, ...] = ()


def run_node(read: LoadedDeployment, name: str, is_afresh: bool, say: Callable[[str], None], stop: Event) -> NodeExit:
    """Until the run is over, or it is stopped. Raises InputError."""
    deployment = read.deployment
    if name not in deployment.addresses:
        raise InputError(f"{deployment.path}: {unknown('node', name, deployment.addresses)}")
    wiring = next(wiring for wiring in node_wirings(deployment.config.scenario.layout) if wiring.name == name)
    with (
        closing(Store(deployment.store, name, read.loaded.draft, is_afresh)) as store,
        closing(Mesh(deployment, wiring, stop)) as mesh,
    ):
        if name == MAIN and deployment.config.plug_in:
            _check_plug_in(deployment.path, deployment.config.plug_in, store, say)
        mesh.say, is_unusable, is_upgrade = say, False, False
        say(f"listening at {deployment.addresses[name].endpoint}" + ", with CURVE" * bool(deployment.keys))
        while True:
            node_run = _NodeRun(read, mesh, store, say)
            try:
                return node_run.run(is_unusable, is_upgrade)
            except _AnotherRunError:
                is_unusable = is_upgrade = False
                mesh.own.rerun_until_ms = 0
            except _UnusableStoreError as error:
                say(f"{error}; starting without it")
                is_unusable, is_upgrade = True, False
            except _UpgradeError as error:
                say(f"{error}; {_UPGRADES.get(name, 'starting without it')}")
                is_unusable, is_upgrade = False, True
            except StoppedError:
                return NodeExit()
            except ReplacedError as error:
                store.fence()
                return NodeExit(problems=(str(error),))
            except Exception as error:
                if node_run.folder is None or isinstance(error, InputError):
                    raise
                return NodeExit(problems=(failure(node_run.folder, name, error),))


def _check_plug_in(path: Path, plug_in: PlugIn, store: Store, say: Callable[[str], None]) -> None:
    """Raises InputError; but a main that may have a run to resume does without it, since trains may be waiting."""
    try:
        check_plug_in(plug_in)
    except InputError as error:
        if not store.has_recording():
            raise InputError(f"{path}: policy: {error}") from None
        say(f"policy: {error}; main's own plans stand in for it")


class _NodeRun:
    """In one run, on one store."""

    def __init__(self, read: LoadedDeployment, mesh: Mesh, store: Store, say: Callable[[str], None]) -> None:
        self._deployment, self._mesh, self._store, self._say = read.deployment, mesh, store, say
        self._own, self._wiring, self._config = mesh.own, mesh.wiring, read.deployment.config
        self._own.run, self._own.phase, self._own.ready, self._own.founders = "", Phase.WAITING, [], []
        self.folder: Path | None = None
        self._host: NodeHost | None = None
        self._clock: Clock | None = None
        self._sent: dict[str, int] = {}  # when it was resumed, to each peer that it has not yet heard since
        self._readings: deque[float] = deque(maxlen=READINGS)
        self._started_s = time.monotonic()
        mesh.refresh, mesh.on_hello, mesh.numbers = self._refresh, self._hear, lambda peer: 0
        mesh.forget()

    def _in_run(self, names: list[str]) -> list[Hello]:
        return [hello for hello in self._mesh.present(names) if hello.run == self._own.run]

    def run(self, is_unusable: bool, is_upgrade: bool) -> NodeExit:
        own, mesh, is_field = self._own, self._mesh, self._wiring.name == FIELD
        if is_field:
            own.run = self._store.lead(own.terms)
        while not own.run:
            mesh.idle()
            own.run = next((h.run for h in mesh.present(self._wiring.below) if h.run and h.phase is not Phase.OVER), "")
        self.folder = folder = self._store.folder(own.run, is_unusable)
        with ExitStack() as stack:
            start = StartMode.WARM if recording_path(folder, own.name).exists() else StartMode.FRESH
            host = stack.enter_context(closing(self._open(folder, StartMode.UPGRADE if is_upgrade else start)))
            external_links = stack.enter_context(closing(self._open_links(host)))
            has_run = host.has_run
            while self._clock is None:
                mesh.idle()
                external_links.idle()
                if is_field:
                    self._begin(has_run)
            for peer in mesh.peer_table.peers.values():  # some were last heard before the store was open
                self._check_store(peer.hello)
            own.phase = Phase.RUNNING
            mesh.greet()
            restarted = None if own.instance in own.founders and not has_run else Restarted(not has_run)
            how = "running" if restarted is None else "running without a store" if restarted.is_cold else "resumed"
            how = "running on its journal" if host.origin.carryover and not has_run else how
            self._say(f"{how}, from {format_time(self._clock.now_ms())}, in {folder}")
            try:
                run_paced(host, mesh, external_links, self._clock, SimpleQueue(), restarted)
            except (StoppedError, ReplacedError, _AnotherRunError, _UnusableStoreError, _UpgradeError):
                raise
            except Exception as error:
                host.log("critical", "crashed", exc_info=error)
                raise
        return self._finish(folder)

    def _open(self, folder: Path, start: StartMode) -> NodeHost:
        mesh = self._mesh

        def keep(_: str, report: dict[str, Any]) -> None:
            mesh.report = report

        try:
            clients = mesh if self._wiring.name == MAIN else None
            host = NodeHost(self._wiring, self._config, folder, keep, start, clients, self._own.rerun_until_ms)
        except OtherReleaseError as error:
            raise _UpgradeError(str(error)) from None
        except InputError as error:
            if self._wiring.name == FIELD:
                raise InputError(f"{error}; --afresh begins a new run") from None
            raise _UnusableStoreError(str(error)) from None
        if isinstance(node := host.node, BusNode):
            self._sent = {peer: stream.numbers[0] for peer, stream in node.streams.items() if start is StartMode.WARM}
            mesh.numbers = lambda peer: node.streams[peer].numbers[1] if peer in node.streams else 0
        self._host, host.is_durable = host, True
        self._own.rerun_until_ms = max(self._own.rerun_until_ms, host.origin.rerun_until_ms)
        host.save()
        return host

    def _open_links(self, host: NodeHost) -> ExternalLinks:
        try:
            external_links = ExternalLinks(host, self._deployment.hardware)
            external_links.connect({}, self._mesh.check, is_patient=False)
        except OSError as error:
            raise InputError(f"{self._deployment.path}: a link or a channel cannot be opened: {error}") from None
        return external_links

    def _refresh(self) -> None:
        own, above = self._own, self._in_run(self._wiring.above)
        if self._clock:
            own.now_ms = self._clock.now_ms()
        elif self._host:
            own.now_ms = max([self._host.node.timers.now_ms, *(hello.now_ms for hello in above)])
        is_ready = self._host and len([hello for hello in above if hello.ready]) == len(self._wiring.above)
        own.ready = sorted({own.instance, *(one for hello in above for one in hello.ready)}) if is_ready else []

    def _begin(self, has_run: bool) -> None:
        """The field's part. If it is only the field that has been away, the others' time has run on."""
        self._refresh()
        running = [hello for hello in self._in_run(self._wiring.above) if hello.phase is Phase.RUNNING]
        if self._own.ready or running:
            self._own.founders = [] if has_run or running else self._own.ready
            self._start_clock(self._own.now_ms)

    def _start_clock(self, now_ms: int) -> None:
        assert self._config.speed is not None
        self._clock = Clock((Pace(time.monotonic(), now_ms, self._config.speed),))

    def _hear(self, hello: Hello) -> None:
        own, host = self._own, self._host
        if (
            hello.name in self._wiring.below
            and own.run
            and hello.run not in ("", own.run)
            and not self._in_run(self._wiring.below)
        ):
            self._say(f"{hello.name} has begun another run")
            raise _AnotherRunError
        if hello.name in self._wiring.below and hello.run == own.run:
            own.rerun_until_ms = max(own.rerun_until_ms, hello.rerun_until_ms)
        if host is None or hello.run != own.run:
            return
        if own.rerun_until_ms > host.origin.rerun_until_ms:
            raise _UpgradeError("the field has simulated its day again, so this node's recording no longer fits it")
        self._check_store(hello)
        if hello.name not in self._wiring.below or hello.phase is Phase.WAITING:
            return
        if self._clock is None:
            own.founders = hello.founders
            self._start_clock(max(hello.now_ms, host.node.timers.now_ms))
        self._follow(hello.now_ms)
        if hello.phase is Phase.OVER:
            assert self._clock is not None
            host.node.end_ms = min(host.node.end_ms, max(self._clock.now_ms(), host.clock_ms))

    def _check_store(self, hello: Hello) -> None:
        """Once for each peer, and before anything new is sent to it, which its later hellos would count too."""
        if hello.run == self._own.run and hello.received > self._sent.pop(hello.name, hello.received):
            raise _UnusableStoreError(f"{hello.name} has had messages that {self.folder} knows nothing of")

    def _follow(self, now_ms: int) -> None:
        assert self._clock is not None
        now_s, pace = time.monotonic(), self._clock.pace()
        self._readings.append(now_ms / 1000 / pace.speed - now_s)
        best_ms = (now_s + max(self._readings)) * 1000 * pace.speed
        if abs(best_ms - pace.railway_ms(now_s)) > IN_STEP_S * 1000 * pace.speed:
            self._clock.set(now_s, round(best_ms))

    def _finish(self, folder: Path) -> NodeExit:
        """Each node leaves its last report, so that the field can score a run whose nodes all share its store."""
        mesh, names = self._mesh, list(self._deployment.addresses)
        paths = {name: folder / FOLDER / f"{name}.json" for name in names}
        write_whole(paths[self._own.name], msgspec.json.encode(mesh.report | {"tapped": []}))
        self._store.finish()
        self._own.phase, mesh.on_hello, until_s = Phase.OVER, lambda _: None, time.monotonic() + LINGER_S
        mesh.greet()
        while time.monotonic() < until_s:
            mesh.idle()
        if self._own.name != FIELD or not all(path.exists() for path in paths.values()):
            return NodeExit(folder, problems=tuple(mesh.report.get("stuck", ())))
        reports = {name: msgspec.json.decode(path.read_bytes()) for name, path in paths.items()}
        ending = RunEnd({name: report["pid"] for name, report in reports.items()}, reports)
        ending.external_areas = self._deployment.hardware.external("field")
        summary = summarise(self._config, folder, ending, time.monotonic() - self._started_s)
        return NodeExit(folder, summary, tuple(summary["problems"]))
