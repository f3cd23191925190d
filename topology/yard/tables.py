"""The results as tables of text, the same in the terminal and in the report."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass

from blockpost.topology.errors import some
from blockpost.topology.yard.disciplines import DISCIPLINES
from blockpost.topology.yard.figures import Cut, Figures
from blockpost.topology.yard.model import Yard
from blockpost.topology.yard.zones import least_capacities, linear_zones

OUTCOMES = {"completed": "every train is formed", "deadlock": "deadlock", "stopped": "stopped at the time asked for"}


@dataclass(frozen=True)
class Table:
    title: str
    columns: list[str]
    rows: list[list[str]]
    text_columns: int = 1  # those after them hold numbers


def seconds(value: float | None) -> str:
    return "-" if value is None else f"{value:,.{1 if value >= 100 else 3}f}".rstrip("0").rstrip(".") + " s"


def headline(figures: Figures) -> dict[str, str]:
    trains, wagons = sum(map(len, figures.formed.values())), sum(map(sum, figures.formed.values()))
    return {
        "Total time" if figures.outcome == "completed" else "Time so far": seconds(figures.total_time),
        "Trains formed": f"{trains:,}, of {wagons:,} wagons",
        "Mean transit time": seconds(figures.mean_transit_time),
        "Mean wagons": f"{figures.mean_wagons:,.2f}",
        "Mean cuts": f"{figures.mean_cuts:,.2f}",
        "Efficiency": f"{figures.efficiency:.0%}",
        "Wagons an hour": f"{figures.wagons_per_hour:,.1f}",
    }


def holdings(cuts: Iterable[Cut]) -> list[str]:
    held: dict[str, dict[str, None]] = {}
    for cut in cuts:
        held.setdefault(cut.route, {})[cut.sector] = None
    return [f"route {route} holds {some(sectors, 30)}" for route, sectors in sorted(held.items())]


def route_table(figures: Figures) -> Table:
    rows = [
        [
            name,
            f"{own.trains:,}",
            some(map(str, dict.fromkeys(figures.formed[name]))) or "-",
            seconds(own.mean_transit_time),
            seconds(own.last_exit_time),
            f"{sum(own.left_over.values()):,}",
        ]
        for name, own in figures.routes.items()
    ]
    return Table("Routes", ["Route", "Trains", "Wagons in each", "Mean transit", "Last exit", "Left over"], rows)


def sector_table(figures: Figures) -> Table:
    rows = [
        [name, str(own.capacity), f"{own.cuts:,}", f"{own.use:.0%}", f"{own.filling:.0%}", f"{own.mean_wagons:.2f}"]
        for name, own in figures.sectors.items()
    ]
    return Table("Sectors", ["Sector", "Capacity", "Cuts", "Use", "Filling", "Mean wagons"], rows)


def zone_table(yard: Yard) -> Table:
    rows = [[route, " > ".join(zone)] for route, zones in linear_zones(yard).items() for zone in zones]
    return Table("Linear zones", ["Route", "Zone"], rows, text_columns=2)


def capacity_table(yard: Yard) -> Table:
    rows = [[name, str(yard.sectors[name].capacity), str(least)] for name, least in least_capacities(yard).items()]
    return Table("Capacities", ["Sector", "Capacity", "Least capacity"], rows)


def comparison_table(variants: Sequence[dict[str, Figures]]) -> Table:
    def cell(figures: Figures) -> str:
        return "deadlock" if figures.deadlock else f"{seconds(figures.total_time)}, {figures.mean_wagons:,.2f}"

    names = [next(iter(variant.values())).name for variant in variants]
    names = [f"{name} ({number})" if names.count(name) > 1 else name for number, name in enumerate(names, 1)]
    rows = [[discipline, *(cell(variant[discipline]) for variant in variants)] for discipline in DISCIPLINES]
    return Table("Total time and mean wagons, by discipline", ["Discipline", *names], rows)
