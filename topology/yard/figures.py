"""The statistics of a run. Times are in seconds, and shares are from 0 to 1."""

from collections import defaultdict
from dataclasses import dataclass

from blockpost.topology.yard.model import Sector, Yard
from blockpost.topology.yard.stays import History, Stay


@dataclass(frozen=True)
class SectorFigures:
    capacity: int
    cuts: int  # that have entered it; the parts of a join count as one
    use: float  # the share of the time with a cut in it
    filling: float  # its mean number of cuts, as a share of its capacity
    mean_wagons: float


@dataclass(frozen=True)
class RouteFigures:
    trains: int
    wagons: int  # that have left
    mean_transit_time: float | None
    last_exit_time: float | None
    left_over: dict[str, int]  # by entry: wagons that make no whole round, and stay outside


@dataclass(frozen=True)
class Cut:
    """A cut that stands in the yard."""

    sector: str
    route: str
    wagons: int


@dataclass(frozen=True)
class Figures:
    """What `blockpost yard --json` prints."""

    name: str
    control: str
    discipline: str
    outcome: str  # "completed", "deadlock" or "stopped"
    deadlock: bool
    total_time: float  # until the last wagon left, the yard came to a stand, or the run was stopped
    mean_wagons: float
    mean_cuts: float
    mean_transit_time: float | None  # of the wagons that have left
    efficiency: float  # the share of the cuts' time in the yard that was sector time, not waiting
    wagons_per_hour: float
    formed: dict[str, list[int]]  # by route: the wagons in each train that has left
    routes: dict[str, RouteFigures]
    sectors: dict[str, SectorFigures]
    standing: list[Cut]  # at the end


def measure(yard: Yard, history: History, end_ms: int, control: str, discipline: str, outcome: str) -> Figures:
    by_sector: dict[str, list[Stay]] = defaultdict(list)
    for stay in history.stays:
        by_sector[stay.sector].append(stay)
    sectors = {name: _of_sector(sector, by_sector[name], end_ms) for name, sector in yard.sectors.items()}
    trains: dict[str, list[Stay]] = {route.id: [] for route in yard.routes}
    for stay in history.trains:
        trains[stay.route].append(stay)
    routes = {route.id: _of_route(trains[route.id], route.left_over) for route in yard.routes}
    mean_cuts = sum(own.filling * own.capacity for own in sectors.values())
    worked_ms = sum([min(stay.ready_ms, stay.until_ms) - stay.from_ms for stay in history.stays])
    return Figures(
        yard.name,
        control,
        discipline,
        outcome,
        deadlock=outcome == "deadlock",
        total_time=end_ms / 1000,
        mean_wagons=sum(own.mean_wagons for own in sectors.values()),
        mean_cuts=mean_cuts,
        mean_transit_time=_transit_s(history.trains),
        efficiency=_share(worked_ms, sum([stay.until_ms - stay.from_ms for stay in history.stays])),
        wagons_per_hour=_share(sum(own.wagons for own in routes.values()) * 3_600_000, end_ms),
        formed={name: [stay.wagons for stay in own] for name, own in trains.items()},
        routes=routes,
        sectors=sectors,
        standing=[
            Cut(stay.sector, stay.route, stay.wagons) for name in sectors for stay in by_sector[name] if stay.is_open
        ],
    )


def _of_sector(sector: Sector, stays: list[Stay], end_ms: int) -> SectorFigures:
    used_ms = cut_ms = wagon_ms = busy_until_ms = 0
    for stay in stays:
        cut_ms += stay.until_ms - stay.from_ms
        wagon_ms += (stay.until_ms - stay.from_ms) * stay.wagons
        if stay.until_ms > busy_until_ms:
            used_ms += stay.until_ms - max(stay.from_ms, busy_until_ms)
            busy_until_ms = stay.until_ms
    shares = _share(used_ms, end_ms), _share(cut_ms, end_ms * sector.capacity), _share(wagon_ms, end_ms)
    return SectorFigures(sector.capacity, len({stay.hold for stay in stays}), *shares)


def _of_route(trains: list[Stay], left_over: dict[str, int]) -> RouteFigures:
    last_s = trains[-1].until_ms / 1000 if trains else None
    return RouteFigures(len(trains), sum(stay.wagons for stay in trains), _transit_s(trains), last_s, dict(left_over))


def _transit_s(trains: list[Stay]) -> float | None:
    wagons = sum(stay.wagons for stay in trains)
    return sum((stay.until_ms - stay.entered_ms) * stay.wagons for stay in trains) / wagons / 1000 if wagons else None


def _share(part: float, whole: float) -> float:
    return part / whole if whole else 0.0
