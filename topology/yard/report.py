"""A run as one HTML file: its figures, an animation and an occupation diagram."""

from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from blockpost.topology.formats.pages import render
from blockpost.topology.yard import tables
from blockpost.topology.yard.figures import Figures
from blockpost.topology.yard.plan import lay_out
from blockpost.topology.yard.simulation import Run
from blockpost.topology.yard.stays import Stay

MOST_SECTORS_DRAWN = 500
MOST_STAYS_DRAWN = 20_000


def to_html(run: Run, comparison: Sequence[dict[str, Figures]] = ()) -> str:
    """A page that loads nothing else, with the result of `compare` if that is given."""
    figures = run.figures
    shown = [tables.comparison_table(comparison)] if comparison else []
    shown += [tables.route_table(figures), tables.sector_table(figures), tables.zone_table(run.yard)]
    page = render(
        Path(__file__).with_name("report.html.jinja"),
        yard=run.yard,
        figures=figures,
        outcome=tables.OUTCOMES[figures.outcome],
        headline=tables.headline(figures),
        holdings=tables.holdings(figures.standing),
        tables=shown,
        picture=_picture(run),
    )
    return page.encode(errors="replace").decode()  # a name taken from a file's may not be valid text


def _picture(run: Run) -> dict[str, Any]:
    """What the page's script draws."""
    yard, end_ms = run.yard, round(run.figures.total_time * 1000)
    visited = dict.fromkeys(step.sector for route in yard.routes for zone in route.zones for step in zone)
    drawn = list(visited)[:MOST_SECTORS_DRAWN]
    sectors, spots = {name: number for number, name in enumerate(drawn)}, lay_out(yard, drawn)
    routes = {route.id: number for number, route in enumerate(yard.routes)}
    stays = [stay for stay in run._history.stays if stay.sector in sectors]
    notes = [f"The first {len(drawn):,} of {len(visited):,} sectors are drawn."] * (len(drawn) < len(visited))
    if len(stays) > MOST_STAYS_DRAWN:
        end_ms, stays = stays[MOST_STAYS_DRAWN].from_ms, stays[:MOST_STAYS_DRAWN]
        notes.append(f"The pictures end at {tables.seconds(end_ms / 1000)}, after {len(stays):,} stays of cuts.")

    tracks, lanes = _tracks(stays), dict.fromkeys(drawn, 1)
    for stay in stays:
        lanes[stay.sector] = max(lanes[stay.sector], tracks[stay.hold] + 1)
    links: dict[tuple[int, int], None] = {
        (sectors[step.sector], sectors[link.end.sector]): None
        for route in yard.routes
        for step in route.steps
        for link in step.outputs
        if step.sector in sectors and link.end.sector in sectors
    }
    return {
        "end_ms": end_ms,
        "notes": notes,
        "routes": list(routes),
        "sectors": [
            {"id": name, "column": spots[name][0], "row": spots[name][1], "tracks": lanes[name]} for name in drawn
        ],
        "links": list(links),
        "stays": [
            [
                *(sectors[stay.sector], tracks[stay.hold], routes[stay.route], stay.wagons),
                *(stay.from_ms, stay.ready_ms, None if stay.is_open else stay.until_ms, stay.hold, stay.came_from),
            ]
            for stay in stays
        ],
    }


def _tracks(stays: list[Stay]) -> dict[int, int]:
    """For each hold, the first track of its sector that was free."""
    last = {stay.hold: stay for stay in stays}
    latest: dict[str, list[Stay]] = defaultdict(list)  # on each track
    tracks: dict[int, int] = {}
    for stay in stays:
        if stay.hold not in tracks:
            own = latest[stay.sector]
            free = (n for n, other in enumerate(own) if not other.is_open and other.until_ms <= stay.from_ms)
            track = tracks[stay.hold] = next(free, len(own))
            own[track : track + 1] = [last[stay.hold]]
    return tracks
