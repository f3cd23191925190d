"""From a draft to a scenario. Each stage reports all that it can before the next one needs it sound."""

from collections.abc import Hashable, Iterator

from blockpost.topology.clock import to_ms
from blockpost.topology.errors import Findings
from blockpost.topology.layout import Layout
from blockpost.topology.native import schema
from blockpost.topology.native.entries import Entries
from blockpost.topology.native.events import build_script, read_time
from blockpost.topology.native.routing import build_routes
from blockpost.topology.native.services import chains
from blockpost.topology.native.shorthand import spell_out
from blockpost.topology.native.spelling import respell
from blockpost.topology.native.track import build_track, check_unique
from blockpost.topology.native.units import UnitBuilder
from blockpost.topology.paths import find_paths, pattern
from blockpost.topology.scenario import Equipment, Graph, Rules, Scenario
from blockpost.topology.timetable import Action, Call, Unit
from blockpost.topology.unrolling import MOST_GRAPHS, unroll


def build_scenario(draft: schema.Draft, findings: Findings) -> Scenario:
    """Raises InputError with every error found. Whether each train has a path is left to `impossible`."""
    respell(draft)
    earlier_errors = findings.errors  # of the timetable's rows, which say nothing against the track
    findings.errors = {}
    document = spell_out(draft.document, findings)
    layout = build_track(document, findings)
    is_track_sound = not findings.errors
    findings.errors = earlier_errors | findings.errors

    settings = document.settings
    start_ms = read_time(settings.start, "start", settings.source, findings)
    entries = Entries(layout, document, findings)
    builder = UnitBuilder(layout, document, entries, start_ms, findings)
    units = [unit for chain in chains(draft.rows, findings) if (unit := builder.build(chain, is_track_sound))]
    script = build_script(document.event, layout, units, findings)
    if is_track_sound:
        build_routes(layout, document, entries, findings)
    graphs = _graphs(document, layout, findings) if is_track_sound else ()
    findings.raise_errors()

    if start_ms is None:
        start_ms = max(0, min((unit.entry_ms + to_ms(min(0, unit.entry_delay.least_s)) for unit in units), default=0))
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
    rules = Rules(settings.permissive, settings.points_information == "full", to_ms(settings.answer_after_s))
    name = document.name or ""
    return Scenario(name, document.description, layout, tuple(units), equipment, rules, start_ms, script, graphs)


def _graphs(document: schema.Document, layout: Layout, findings: Findings) -> tuple[Graph, ...]:
    check_unique("graph", document.graph, findings)
    if len(document.graph) > MOST_GRAPHS:
        findings.error(document.source, f"has more [[graph]] tables than the limit of {MOST_GRAPHS}")
        return ()
    graphs = tuple(Graph(table.id, tuple(table.places)) for table in document.graph)
    for table, graph in zip(document.graph, graphs, strict=True):
        try:
            unroll(layout, graph)
        except ValueError as error:
            findings.error(table.source, str(error))
    return graphs


def impossible(scenario: Scenario) -> Iterator[tuple[Unit, Call, str]]:
    """Each train that no routes can take through its calls, with the call that fails and why."""
    failing: dict[Hashable, int | None] = {}
    for unit in scenario.units:
        if (key := pattern(unit)) not in failing:
            paths = find_paths(scenario.layout, unit)
            failing[key] = None if paths.first else paths.calls_reached
        if (index := failing[key]) is not None:
            call = unit.calls[index]
            place = repr(call.place) if call.place else "a boundary"
            cause = f"no routes lead train {call.service.number!r} on to {place}"
            if call.action is Action.REVERSE:
                cause += ", to a track where it can reverse and has a signal for the way back"
            yield unit, call, cause
