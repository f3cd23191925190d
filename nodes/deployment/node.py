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

from blockpost.nodes.bus_node import BusNode
from blockpost.nodes.deployment.file import Read
from blockpost.nodes.deployment.mesh import Mesh, ReplacedError
from blockpost.nodes.deployment.roster import Hello, Phase
from blockpost.nodes.deployment.store import Store
from blockpost.nodes.interventions import Restarted
from blockpost.nodes.results.summary import Ending, summarise
from blockpost.nodes.runtime.clock import Clock, Pace
from blockpost.nodes.runtime.host import Host, Start, failure
from blockpost.nodes.runtime.outside import Outside
from blockpost.nodes.runtime.paced import run_paced
from blockpost.nodes.runtime.recording import FOLDER, recording_path
from blockpost.nodes.runtime.sockets import StoppedError
from blockpost.nodes.wiring import FIELD, MAIN, places
from blockpost.topology.clock import format_time
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.files import write_whole

LINGER_S = 2.0  # at the end, for the others to hear of it
READINGS = 8  # of a lower peer's clock. Each is late by its journey, so the one that is furthest on is the best.
IN_STEP_S = 0.02


class _AnotherRunError(Exception):
    pass


class _SpoiltError(Exception):
    """The store does not have the node as its peers last knew it."""


class Left(NamedTuple):
    folder: Path | None = None  # if the run is over
    summary: dict[str, Any] | None = None  # from the field, if every node's files are in that folder
    problems: tuple[str, ...] = ()


def run_node(read: Read, name: str, is_afresh: bool, say: Callable[[str], None], stop: Event) -> Left:
    """Until the run is over, or it is stopped. Raises InputError."""
    deployment = read.deployment
    if name not in deployment.seats:
        raise InputError(f"{deployment.path}: {unknown('node', name, deployment.seats)}")
    place = next(place for place in places(deployment.setup.scenario.layout) if place.name == name)
    with (
        closing(Store(deployment.store, name, read.loaded.draft, is_afresh)) as store,
        closing(Mesh(deployment, place, stop)) as mesh,
    ):
        mesh.say, is_spoilt = say, False
        say(f"listening at {deployment.seats[name].endpoint}" + ", with CURVE" * bool(deployment.keys))
        while True:
            life = _Life(read, mesh, store, say)
            try:
                return life.run(is_spoilt)
            except _AnotherRunError:
                is_spoilt = False
            except _SpoiltError as error:
                say(f"{error}; starting without it")
                is_spoilt = True
            except StoppedError:
                return Left()
            except ReplacedError as error:
                store.fence()
                return Left(problems=(str(error),))
            except Exception as error:
                if life.folder is None or isinstance(error, InputError):
                    raise
                return Left(problems=(failure(life.folder, name, error),))


class _Life:
    """In one run, on one store."""

    def __init__(self, read: Read, mesh: Mesh, store: Store, say: Callable[[str], None]) -> None:
        self._deployment, self._mesh, self._store, self._say = read.deployment, mesh, store, say
        self._own, self._place, self._setup = mesh.own, mesh.place, read.deployment.setup
        self._own.run, self._own.phase, self._own.ready, self._own.founders = "", Phase.WAITING, [], []
        self.folder: Path | None = None
        self._host: Host | None = None
        self._clock: Clock | None = None
        self._sent: dict[str, int] = {}  # when it was resumed, to each peer that it has not yet heard since
        self._readings: deque[float] = deque(maxlen=READINGS)
        self._started_s = time.monotonic()
        mesh.refresh, mesh.on_hello, mesh.numbers = self._refresh, self._hear, lambda peer: 0
        mesh.forget()

    def _in_run(self, names: list[str]) -> list[Hello]:
        return [hello for hello in self._mesh.present(names) if hello.run == self._own.run]

    def run(self, is_spoilt: bool) -> Left:
        own, mesh, is_field = self._own, self._mesh, self._place.name == FIELD
        if is_field:
            own.run = self._store.lead(own.terms)
        while not own.run:
            mesh.idle()
            own.run = next((h.run for h in mesh.present(self._place.below) if h.run and h.phase is not Phase.OVER), "")
        self.folder = folder = self._store.folder(own.run, is_spoilt)
        with ExitStack() as stack:
            start = Start.WARM if recording_path(folder, own.name).exists() else Start.FRESH
            host = stack.enter_context(closing(self._open(folder, start)))
            outside = stack.enter_context(closing(self._open_links(host)))
            has_run = host.node.agenda.now_ms > self._setup.scenario.start_ms
            while self._clock is None:
                mesh.idle()
                outside.idle()
                if is_field:
                    self._begin(has_run)
            for peer in mesh.roster.peers.values():  # some were last heard before the store was open
                self._check_store(peer.hello)
            own.phase = Phase.RUNNING
            mesh.greet()
            restarted = None if own.instance in own.founders and not has_run else Restarted(not has_run)
            how = "running" if restarted is None else "running without a store" if restarted.is_cold else "resumed"
            self._say(f"{how}, from {format_time(self._clock.now_ms())}, in {folder}")
            try:
                run_paced(host, mesh, outside, self._clock, SimpleQueue(), restarted)
            except (StoppedError, ReplacedError, _AnotherRunError, _SpoiltError):
                raise
            except Exception as error:
                host.log("critical", "crashed", exc_info=error)
                raise
        return self._finish(folder)

    def _open(self, folder: Path, start: Start) -> Host:
        mesh = self._mesh

        def keep(_: str, report: dict[str, Any]) -> None:
            mesh.report = report

        try:
            host = Host(self._place, self._setup, folder, keep, start, mesh if self._place.name == MAIN else None)
        except InputError as error:
            if self._place.name == FIELD:
                raise InputError(f"{error}; --afresh begins a new run") from None
            raise _SpoiltError(str(error)) from None
        if isinstance(node := host.node, BusNode):
            self._sent = {peer: stream.numbers[0] for peer, stream in node.streams.items() if start is Start.WARM}
            mesh.numbers = lambda peer: node.streams[peer].numbers[1] if peer in node.streams else 0
        self._host, host.is_durable = host, True
        host.save()
        return host

    def _open_links(self, host: Host) -> Outside:
        try:
            outside = Outside(host, self._deployment.hardware)
            outside.connect({}, self._mesh.check, is_patient=False)
        except OSError as error:
            raise InputError(f"{self._deployment.path}: a link or a channel cannot be opened: {error}") from None
        return outside

    def _refresh(self) -> None:
        own, above = self._own, self._in_run(self._place.above)
        if self._clock:
            own.now_ms = self._clock.now_ms()
        elif self._host:
            own.now_ms = max([self._host.node.agenda.now_ms, *(hello.now_ms for hello in above)])
        is_ready = self._host and len([hello for hello in above if hello.ready]) == len(self._place.above)
        own.ready = sorted({own.instance, *(one for hello in above for one in hello.ready)}) if is_ready else []

    def _begin(self, has_run: bool) -> None:
        """The field's part. If it is only the field that has been away, the others' time has run on."""
        self._refresh()
        running = [hello for hello in self._in_run(self._place.above) if hello.phase is Phase.RUNNING]
        if self._own.ready or running:
            self._own.founders = [] if has_run or running else self._own.ready
            self._start_clock(self._own.now_ms)

    def _start_clock(self, now_ms: int) -> None:
        assert self._setup.speed is not None
        self._clock = Clock((Pace(time.monotonic(), now_ms, self._setup.speed),))

    def _hear(self, hello: Hello) -> None:
        own, host = self._own, self._host
        if (
            hello.name in self._place.below
            and own.run
            and hello.run not in ("", own.run)
            and not self._in_run(self._place.below)
        ):
            self._say(f"{hello.name} has begun another run")
            raise _AnotherRunError
        if host is None or hello.run != own.run:
            return
        self._check_store(hello)
        if hello.name not in self._place.below or hello.phase is Phase.WAITING:
            return
        if self._clock is None:
            own.founders = hello.founders
            self._start_clock(max(hello.now_ms, host.node.agenda.now_ms))
        self._follow(hello.now_ms)
        if hello.phase is Phase.OVER:
            assert self._clock is not None
            host.node.end_ms = min(host.node.end_ms, max(self._clock.now_ms(), host.clock_ms))

    def _check_store(self, hello: Hello) -> None:
        """Once for each peer, and before anything new is sent to it, which its later hellos would count too."""
        if hello.run == self._own.run and hello.received > self._sent.pop(hello.name, hello.received):
            raise _SpoiltError(f"{hello.name} has had messages that {self.folder} knows nothing of")

    def _follow(self, now_ms: int) -> None:
        assert self._clock is not None
        now_s, pace = time.monotonic(), self._clock.pace()
        self._readings.append(now_ms / 1000 / pace.speed - now_s)
        best_ms = (now_s + max(self._readings)) * 1000 * pace.speed
        if abs(best_ms - pace.railway_ms(now_s)) > IN_STEP_S * 1000 * pace.speed:
            self._clock.set(now_s, round(best_ms))

    def _finish(self, folder: Path) -> Left:
        """Each node leaves its last report, so that the field can score a run whose nodes all share its store."""
        mesh, names = self._mesh, list(self._deployment.seats)
        paths = {name: folder / FOLDER / f"{name}.json" for name in names}
        write_whole(paths[self._own.name], msgspec.json.encode(mesh.report | {"tapped": []}))
        self._store.finish()
        self._own.phase, mesh.on_hello, until_s = Phase.OVER, lambda _: None, time.monotonic() + LINGER_S
        mesh.greet()
        while time.monotonic() < until_s:
            mesh.idle()
        if self._own.name != FIELD or not all(path.exists() for path in paths.values()):
            return Left(folder, problems=tuple(mesh.report.get("stuck", ())))
        reports = {name: msgspec.json.decode(path.read_bytes()) for name, path in paths.items()}
        ending = Ending({name: report["pid"] for name, report in reports.items()}, reports)
        ending.external_areas = self._deployment.hardware.external("field")
        summary = summarise(self._setup, folder, ending, time.monotonic() - self._started_s)
        return Left(folder, summary, tuple(summary["problems"]))
