"""From a draft to a scenario. Each stage reports all that it can before the next one needs it sound."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats.native import schema
from blockpost.topology.formats.native.entries import Entries
from blockpost.topology.formats.native.events import build_script, read_time
from blockpost.topology.formats.native.routing import add_missing_routes, build_routes
from blockpost.topology.formats.native.shorthand import spell_out
from blockpost.topology.formats.native.spelling import respell
from blockpost.topology.formats.native.track import build_track, check_unique
from blockpost.topology.formats.native.trains import Trains
from blockpost.topology.model.control_table import ControlTable, RouteControl
from blockpost.topology.model.graph_lines import MOST_GRAPHS, unroll
from blockpost.topology.model.infrastructure import Equipment, Infrastructure, Rules
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.locking import derive_control_table
from blockpost.topology.model.railway_time import to_ms
from blockpost.topology.model.scenario import GraphSpec, Scenario
from blockpost.topology.model.timetable import Stock, Timetable


def build_scenario(draft: schema.Draft, diagnostics: Diagnostics) -> Scenario:
    """Raises InputError with every error found. Whether each train has a path is left to `reachability`."""
    respell(draft)
    earlier_errors = diagnostics.errors  # of the timetable's rows, which say nothing against the track
    diagnostics.errors = {}
    document = spell_out(draft.document, diagnostics)
    layout = build_track(document, diagnostics)
    is_track_sound = not diagnostics.errors
    diagnostics.errors = earlier_errors | diagnostics.errors
    return _with_trains(document, layout, draft.rows, is_track_sound, derive_control_table, diagnostics)


class BuiltTrack:
    """A document's track and routes, built once for trying many timetables on. It raises InputError."""

    def __init__(self, document: schema.Document) -> None:
        diagnostics = Diagnostics()
        respell(schema.Draft(document))
        self._document = spell_out(document, diagnostics)
        self._layout = layout = build_track(self._document, diagnostics)
        diagnostics.raise_errors()
        add_missing_routes(layout, self._document, Entries(layout, self._document, diagnostics), diagnostics)
        diagnostics.raise_errors()
        self._known: dict[int, RouteControl] = {}
        table = self.scenario([]).infrastructure.control_table
        # Overlaps and flanks depend on where trains come in. Nothing else in a route's row does.
        is_guarded = document.settings.flank_protection or document.control or any(row.overlaps for row in table)
        if not is_guarded and all(points.trapping is None for points in layout.points):
            self._known = dict(enumerate(table[: len(layout.routes)]))

    def scenario(self, rows: list[schema.Row]) -> Scenario:
        """The rows must spell names as the document does, and use only its stock."""
        old = self._layout
        layout = replace(
            old, signals=[*old.signals], routes=[*old.routes], routes_from={**old.routes_from}, lines=[], line_of={}
        )
        derive = partial(derive_control_table, known=self._known)
        return _with_trains(self._document, layout, rows, True, derive, Diagnostics())


def _with_trains(
    document: schema.Document,
    layout: Layout,
    rows: list[schema.Row],
    is_track_sound: bool,
    derive: Callable[[Layout, Equipment, Rules, list[Stock]], ControlTable],
    diagnostics: Diagnostics,
) -> Scenario:
    settings = document.settings
    start_ms = read_time(settings.start, "start", settings.source, diagnostics)
    entries = Entries(layout, document, diagnostics)
    trains = Trains(layout, document, entries, start_ms, diagnostics)
    trains.read(rows, is_track_sound)
    if is_track_sound:
        build_routes(layout, document, entries, diagnostics)
    trains.associate()
    units, delays = trains.units, trains.random_delays
    script = build_script(document.event, layout, units, diagnostics)
    graphs = _graphs(document, layout, diagnostics) if is_track_sound else ()
    diagnostics.raise_errors()

    if start_ms is None:
        earliest_ms = (unit.entry_ms + to_ms(min(0, delays[unit.id].entry.least_s)) for unit in units)
        start_ms = max(0, min(earliest_ms, default=0))
    times = document.equipment
    equipment = Equipment(
        claim_ms=to_ms(times.claim_s),
        lock_ms=to_ms(times.lock_s),
        throw_ms=to_ms(times.throw_s),
        clear_ms=to_ms(times.clear_s),
        release_ms=to_ms(times.release_s),
        cancel_ms=to_ms(times.cancel_s),
        emergency_release_ms=to_ms(times.emergency_release_s),
        cycle_ms=to_ms(times.cycle_s),
    )
    rules = Rules(
        permissive=settings.permissive,
        has_full_points_information=settings.points_information == "full",
        answer_after_ms=to_ms(settings.answer_after_s),
        has_telephone=settings.telephone,
        has_flank_protection=settings.flank_protection,
        sighting_ms=to_ms(settings.sighting_s),
        reaction_ms=to_ms(settings.reaction_s),
        coupling_ms=to_ms(settings.coupling_s),
    )
    return Scenario(
        document.name or "",
        document.description,
        Infrastructure(layout, equipment, rules, derive(layout, equipment, rules, trains.stocks)),
        Timetable(start_ms, units),
        replace(script, delays=delays),
        graphs,
    )


def _graphs(document: schema.Document, layout: Layout, diagnostics: Diagnostics) -> tuple[GraphSpec, ...]:
    check_unique("graph", document.graph, diagnostics)
    if len(document.graph) > MOST_GRAPHS:
        diagnostics.error(document.source, f"has more [[graph]] tables than the limit of {MOST_GRAPHS}")
        return ()
    graphs = tuple(GraphSpec(table.id, tuple(table.places)) for table in document.graph)
    for table, graph in zip(document.graph, graphs, strict=True):
        try:
            unroll(layout, graph)
        except ValueError as error:
            diagnostics.error(table.source, str(error))
    return graphs
