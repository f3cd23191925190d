"""How many telephone calls a run may need.

The field always answers truly, so a train describer that telephoned for every movement would make no wrong step. Only
the number of its calls gives it away.
"""

from typing import Any

from blockpost.harness.campaign.mix import DETECTION_FAULTS
from blockpost.topology.model.layout import SignalKind
from blockpost.topology.model.railway_time import MINUTE_MS, to_ms
from blockpost.topology.model.scenario import Scenario
from blockpost.topology.model.timetable import Action, Unit

CALLS_PER_DOUBT = 2  # one about a train that is lost, and one about the section in which it turns up
_MARGIN_MS = 15 * MINUTE_MS  # for a train that runs early, or whose last rows have no times
_CORRECTIONS = ("erase", "interpose", "move", "renumber")


def telephone_budget(scenario: Scenario, summary: dict[str, Any]) -> int:
    """It is 0 where the indications leave no doubt."""
    script, layout, rules = scenario.disturbances, scenario.layout, scenario.infrastructure.rules
    if not rules.has_telephone:
        return 0
    detection = [fault for fault in script.faults if fault.kind in DETECTION_FAULTS]
    periods = [(fault.at_ms, fault.until_ms) for fault in detection]
    periods += [(fault.at_ms, fault.until_ms) for fault in script.links]
    periods += [(fault.at_ms, fault.until_ms) for fault in script.nodes]
    periods += [(line.at_ms, line.at_ms) for line in script.keypad if line.text.lower().startswith(_CORRECTIONS)]
    if sum(node["restarts"] for node in summary["nodes"]) > len(script.nodes):  # at a time that no script gives
        periods.append((scenario.start_ms, None))
    late_ms = to_ms(summary["delay_s"]["max"]) if summary["outcome"] == "completed" else None
    doubts = sum(any(_is_about(unit, late_ms, *period) for period in periods) for unit in scenario.units)

    by_hand = {s for r in layout.routes if layout.signals[r.signal].kind is SignalKind.HAND for s in r.sections}
    yards = {layout.sections[section].station for section in by_hand} - {None}
    calls = [call for unit in scenario.units for call in unit.calls]
    doubts += len(detection) + sum(fault.is_wiped for fault in script.nodes)
    doubts += sum(call.place in yards for call in calls)
    if len(layout.areas) > 1:  # a train may reverse with its tail over a border
        doubts += sum(call.action is Action.REVERSE for call in calls)
    if rules.permissive:
        doubts += len(scenario.units)
    return CALLS_PER_DOUBT * doubts


def _is_about(unit: Unit, late_ms: int | None, at_ms: int, until_ms: int | None) -> bool:
    """Whether it can have been on the railway in that period, if it ran no later than `late_ms`."""
    if until_ms is not None and until_ms + _MARGIN_MS < unit.entry_ms and not unit.present:
        return False
    due_ms = unit.calls[-1].due_ms
    return due_ms is None or late_ms is None or at_ms <= due_ms + late_ms + _MARGIN_MS
