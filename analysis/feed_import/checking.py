"""Holds the imported trains to the rules of any scenario, and finds those that cannot keep their times."""

from collections.abc import Iterator

from blockpost.analysis.design_checks.booked_times import missed_times
from blockpost.analysis.design_checks.running import fastest_runs
from blockpost.analysis.design_checks.single_lines import head_on_meetings
from blockpost.nodes.dispatching.blocking import BlockingTimes
from blockpost.topology.errors import Diagnostics, InputError
from blockpost.topology.formats.native.build import build_scenario
from blockpost.topology.formats.native.schema import Document, Draft, Row
from blockpost.topology.model.reachability import Reachability


def check(document: Document, trains: list[list[Row]]) -> tuple[dict[int, str], list[tuple[str, str]]]:
    """Why each train that cannot run cannot, by its index; or if all can, the place and cause of each missed time."""
    owners = {row.source: index for index, rows in enumerate(trains) for row in rows}
    try:
        scenario = build_scenario(Draft(document, [row for rows in trains for row in rows]), Diagnostics())
    except InputError as error:
        if refused := dict(_blamed(error, owners)):
            return refused, []
        raise
    layout, reachability = scenario.layout, Reachability(scenario.layout, scenario.units)
    if refused := {owners[call.source]: cause for _, call, cause in reachability.impossible()}:
        return refused, []
    timed = fastest_runs(BlockingTimes(scenario.infrastructure), scenario.units, reachability)
    late = [(miss.call.source, miss.text) for unit, run in timed for miss in missed_times(layout, unit, run)]
    return {}, [*late, *head_on_meetings(layout, timed)]


def _blamed(error: InputError, owners: dict[str, int]) -> Iterator[tuple[int, str]]:
    for message in error.messages:
        place, _, cause = message.partition("): ")
        if f"{place})" in owners:
            yield owners[f"{place})"], cause
