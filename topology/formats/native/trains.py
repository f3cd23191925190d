"""Builds the day's trains: each from its rows, and then, once there are routes, those that meet in a platform."""

from dataclasses import replace

from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats.native import schema
from blockpost.topology.formats.native.associations import Associations
from blockpost.topology.formats.native.entries import Entries
from blockpost.topology.formats.native.platforming import Platforming
from blockpost.topology.formats.native.services import chains
from blockpost.topology.formats.native.sharing import share_platforms
from blockpost.topology.formats.native.units import UnitBuilder, Working
from blockpost.topology.model.disturbances import RandomDelays
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.station_tracks import inner_tracks
from blockpost.topology.model.timetable import Stock, Unit


class Trains:
    def __init__(
        self,
        layout: Layout,
        document: schema.Document,
        entries: Entries,
        start_ms: int | None,
        diagnostics: Diagnostics,
    ) -> None:
        self._layout, self._settings, self._entries = layout, document.settings, entries
        self._diagnostics = diagnostics
        self._builder = UnitBuilder(layout, document, entries, start_ms, diagnostics)
        self._workings: list[Working] = []

    def read(self, rows: list[schema.Row], is_track_sound: bool) -> None:
        """This adds the entry signals, so it comes before the routes are built."""
        built = (self._builder.build(chain, is_track_sound) for chain in chains(rows, self._diagnostics))
        self._workings = [working for working in built if working]

    def associate(self) -> None:
        """Each step needs the one before to be sound."""
        self._mark_inner_tracks()
        diagnostics = self._diagnostics
        associations = Associations(self._workings, self._builder.formations, diagnostics)
        associations.resolve()
        if diagnostics.errors and associations.exist:
            return
        associations.form_trains(are_ends_known=False)
        if associations.meetings and not diagnostics.errors:
            platforming = Platforming(self._layout, self._entries, self._settings, self._workings, diagnostics)
            for first in associations.meetings:
                platforming.bind(first)
            if not diagnostics.errors:
                associations.form_trains(are_ends_known=True)
        if not diagnostics.errors:
            share_platforms(self._layout, self._workings)

    def _mark_inner_tracks(self) -> None:
        """Marks the calls whose booked track bears on where the train stops."""
        places = {call.place for unit in self.units for call in unit.calls if call.track is not None}
        inner = inner_tracks(self._layout, places)
        for working in self._workings:
            for index, call in enumerate(working.unit.calls):
                if (call.place, call.track) in inner:
                    working.change_call(index, replace(call, is_track_inner=True))

    @property
    def units(self) -> tuple[Unit, ...]:
        return tuple(working.unit for working in self._workings)

    @property
    def random_delays(self) -> dict[str, RandomDelays]:
        return {working.unit.id: working.delays for working in self._workings}

    @property
    def stocks(self) -> list[Stock]:
        """All that the scenario defines, and every formation that runs."""
        changed = (change.stock for unit in self.units for call in unit.calls for change in call.changes)
        return [*self._builder.formations.defined, *(unit.stock for unit in self.units), *changed]
