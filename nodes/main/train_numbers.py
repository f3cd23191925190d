"""Where each train number is in the whole centre. A comms node knows only its own area."""

from typing import Literal, NamedTuple

from blockpost.nodes.main.areas import Areas
from blockpost.protocol import bus
from blockpost.topology.model.layout import Layout, indices


class Whereabouts(NamedTuple):
    area: str
    state: Literal["shown", "offered", "asked"]
    text: str  # as in "train 101 is ..."


class TrainNumbers:
    def __init__(self, layout: Layout, areas: Areas) -> None:
        self._layout, self._areas = layout, areas
        self._sections = indices(layout.sections)
        self._shown_in: dict[str, str] = {}  # the area that last showed it, or asked after it
        self._heads: dict[str, dict[str, str]] = {area: {} for area in layout.areas}  # a berth may be yet to come
        self._offers: dict[str, dict[str, str]] = {area: {} for area in layout.areas}

    def take(self, area: str, update: bus.Update) -> None:
        heads, offers = self._heads[area], self._offers[area]
        offers.update(update.offers)
        for number, section in update.queued + update.steps:
            heads[number] = section
            offers.pop(number, None)
        for number, section in update.exits:
            if heads.get(number) == section:
                del heads[number]
        for number in update.gone:
            heads.pop(number, None)
        for operation, number, _ in update.display:
            if operation != "cancel":
                self._shown_in[number] = area
                continue
            heads.pop(number, None)
            if self._shown_in.get(number) == area:
                del self._shown_in[number]

    def take_snapshot(self, area: str, snapshot: bus.Snapshot) -> None:
        self._heads[area], self._offers[area] = dict(snapshot.trains), dict(snapshot.offers)

    def asked_after(self, area: str, number: str) -> None:
        self._shown_in[number] = area
        self._offers[area].pop(number, None)  # if it still waits, it will be offered again

    def changed(self, old: str, new: str | None) -> None:
        """The dispatcher has changed or erased a number. No update says so of one that is in no berth."""
        for heads in self._heads.values():
            if (section := heads.pop(old, None)) is not None and new is not None:
                heads.setdefault(new, section)

    def area_of(self, number: str) -> str | None:
        """Where a command about the train goes."""
        return self._shown_in.get(number) or next((a for a, heads in self._heads.items() if number in heads), None)

    def head(self, area: str, number: str) -> int | None:
        return self._sections.get(self._heads[area].get(number, ""))

    def find(self, number: str) -> list[Whereabouts]:
        """A train on a border is in two areas."""
        found = []
        for area in self._layout.areas:
            if section := self._heads[area].get(number) or self._areas.berth(area, number):
                found.append(Whereabouts(area, "shown", f"in section {section} of area {area}"))
            elif signal := self._offers[area].get(number):
                found.append(Whereabouts(area, "offered", f"waiting to enter area {area} at {signal}"))
            elif self._areas.asks_after(area, number):
                found.append(Whereabouts(area, "asked", f"the subject of an open question in area {area}"))
        return found
