"""Linear zones, their repeated stretches, and the capacities that make a yard realisable."""

from collections import Counter
from dataclasses import dataclass
from itertools import groupby

from blockpost.topology.yard.model import Route, Step, Yard


@dataclass(frozen=True)
class Stretch:
    """A repeated stretch of a zone, and the unrepeated one after it, which is empty at the zone's end."""

    repeated: list[Step]
    after: list[Step]


def cut_into_zones(steps: list[Step]) -> list[list[Step]]:
    """A joining sector counts in the zone that it begins, and a splitting one in the zone that it ends."""
    zones = [[step] for step in steps if not step.inputs or step.is_join or step.inputs[0].start.is_split]
    for zone in zones:
        while len(zone[-1].outputs) == 1 and not zone[-1].outputs[0].end.is_join:
            zone.append(zone[-1].outputs[0].end)
    return zones


def stretches(zone: list[Step]) -> list[Stretch]:
    visits = Counter(step.sector for step in zone)
    is_repeated = [visits[step.sector] > 1 for step in zone]
    if zone[0].is_join and is_repeated[0]:
        # A cut that is being gathered cannot move on to make way, so it may not start while one ahead must come back.
        length = len(zone) - is_repeated[::-1].index(True)
        return [Stretch(zone[:length], zone[length:])]
    found: list[Stretch] = []
    for repeats, pairs in groupby(zip(is_repeated, zone, strict=True), key=lambda pair: pair[0]):
        steps = [step for _, step in pairs]
        if repeats:
            found.append(Stretch(steps, []))
        elif found:
            found[-1].after.extend(steps)
    return found


def zones_in(route: Route) -> Counter[str]:
    """How many of the route's zones contain each sector."""
    return Counter(sector for zone in route.zones for sector in dict.fromkeys(step.sector for step in zone))


def linear_zones(yard: Yard) -> dict[str, list[list[str]]]:
    """For each route, the sectors of each of its linear zones, in order."""
    return {route.id: [[step.sector for step in zone] for zone in route.zones] for route in yard.routes}


def least_capacities(yard: Yard) -> dict[str, int]:
    """For each sector, the most zones of any one route that contain it. A realisable yard has at least these."""
    least = dict.fromkeys(yard.sectors, 0)
    for route in yard.routes:
        for sector, count in zones_in(route).items():
            least[sector] = max(least[sector], count)
    return least


def shortfalls(yard: Yard) -> list[str]:
    """Why the yard is not realisable; nothing if it is."""
    return [
        f"{sector.source}: is in {count} zones of route {route.id!r}, so the yard is not realisable unless it has "
        f"capacity = {count}"
        for route in yard.routes
        for name, count in zones_in(route).items()
        if count > (sector := yard.sectors[name]).capacity
    ]
