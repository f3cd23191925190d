"""A train as a body on the track: where it is, the run that it is making, and its wheels in each section."""

from enum import Enum

from blockpost.ext.motion import Run
from blockpost.nodes.base.dynamics import dynamics
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.authority import MovementAuthority, OccupiedSection, Waypoint
from blockpost.nodes.field.trains.brakes import Brakes
from blockpost.nodes.field.trains.speed_limits import SpeedLimits
from blockpost.nodes.field.trains.speed_recorder import SpeedRecorder
from blockpost.topology.model.timetable import FormationChange, Unit


class State(Enum):
    OUTSIDE = "outside"
    RUNNING = "running"
    STANDING = "standing"
    DONE = "done"
    WRECKED = "wrecked"  # by a collision or a derailment; it stays where it is for good


class Movement:
    def __init__(self, index: int, unit: Unit, railway: Railway) -> None:
        self.index, self.unit, self._railway = index, unit, railway
        self.number = unit.id
        self.state = State.OUTSIDE
        self.authority = MovementAuthority(railway.layout, unit)
        self.limits = SpeedLimits(railway, self.authority)
        self.brakes = Brakes(railway, self.authority)
        self.head_m = unit.head_m  # while there is no run
        self.run: Run | None = None
        self.run_start_ms = 0
        self.stood_ms = 0  # when its last run ended
        self.target_m = 0.0
        self.has_failed = False
        self.is_obstructed = False  # its run ends short of its authority, or of its next stop
        self.followers: list[int] = []  # trains that wait for it to set off
        self.trains_seen: set[int] = set()  # ahead, where the signals did not warn of them
        self._is_announced = False
        self._speeds = SpeedRecorder(unit.id, railway.truth)

    @property
    def length_m(self) -> float:
        return self.authority.stock.length_m

    def place(self) -> tuple[float, float]:
        """The head's place and speed."""
        if self.run is None:
            return self.head_m, 0.0
        return self.run.state_at((self._railway.timers.now_ms - self.run_start_ms) / 1000)

    def run_to_target(self, head_m: float, speed_mps: float, end_mps: float) -> Run:
        """Only a train that is still outside can start it at a lower speed."""
        train, origin_m = dynamics(self.authority.stock), self.authority.start_m
        is_inside = self.state is not State.OUTSIDE
        return Run(train, self.limits.track(), origin_m, head_m, self.target_m, speed_mps, end_mps, is_inside)

    def start(self, run: Run) -> None:
        self.run, self.run_start_ms, self.state = run, self._railway.timers.now_ms, State.RUNNING
        self._speeds.follow(run, self.run_start_ms)

    def end_run(self, state: State) -> None:
        self.head_m, self.run, self.state = self.target_m, None, state
        self.stood_ms = self._railway.timers.now_ms
        self._speeds.follow(None, self._railway.timers.now_ms)

    def stop_dead(self) -> None:
        self.target_m = self.place()[0]
        self.end_run(State.WRECKED)
        self._speeds.write(self._railway.timers.now_ms, 0.0)

    def announce(self) -> None:
        """Names a portion to the centre, for as long as it stays where it was detached."""
        self._is_announced = True
        self._railway.outstations.offer(self.unit.entry, self.number)
        self._railway.observer.offered(self.number)

    def end_announcement(self) -> None:
        if self._is_announced:
            self._is_announced = False
            self._railway.outstations.offer(self.unit.entry, None)

    def change_formation(self, change: FormationChange) -> None:
        if change.is_at_front:
            self.head_m = self.target_m = self.head_m + change.stock.length_m - self.length_m
        self.authority.stock = change.stock

    def enter_section(self, edge: int, waypoint: Waypoint, is_put_there: bool) -> None:
        railway = self._railway
        self.authority.beneath.append(OccupiedSection(edge, waypoint.at_m + waypoint.length_m))
        self._speeds.catch_up(railway.timers.now_ms)
        railway.truth.entered(self.unit.id, self.number, edge, self.place()[1])
        railway.observer.entered(self.number, railway.layout.edges[edge].section)
        railway.detection.enter(edge, self.index, is_put_there)

    def leave_section(self, is_taken_off: bool = False) -> None:
        railway, edge = self._railway, self.authority.leave_section().edge
        section = railway.layout.edges[edge].section
        railway.truth.left(self.unit.id, section)
        railway.observer.left(self.number, section)
        railway.detection.leave(edge, self.index, is_taken_off)

    def reverse(self) -> None:
        railway, authority = self._railway, self.authority
        head_m = authority.reverse(self.head_m)
        if head_m is None or authority.stand is None:
            return
        self.head_m = head_m
        railway.truth.train(self.unit.id, "reversed")
        railway.detection.turn(self.index)
        if authority.stand.edges_past_signal:
            railway.staff.stands_astride(self.index, authority.stand.signal)
