"""The dispatcher's corrections to the train table, which are also how he answers the tracker's questions."""

from blockpost.nodes.comms.tracking import Tracking
from blockpost.protocol import bus
from blockpost.protocol.field.telegram import LONGEST_NUMBER_BYTES

VERBS = ("interpose", "move", "cancel_number", "renumber", "locate")


def correct(tracking: Tracking, command: bus.Command, now_ms: int) -> str | None:
    """Returns the reason for refusing."""
    table, number, value = tracking.table, command.target, command.value or ""
    table.update.stamp_ms = max(table.update.stamp_ms, now_ms)
    is_here = bool(table.berths(number))
    for named in (number, *([value] if command.verb == "renumber" else [])):
        if not 0 < len(named.encode()) <= LONGEST_NUMBER_BYTES:
            return f"a train number has 1 to {LONGEST_NUMBER_BYTES} bytes"
    if command.verb == "locate":
        tracking.questions.where_is(number, [])
        return None
    if command.verb == "interpose" and is_here:
        return f"train {number} is already in this area; move it instead"
    if command.verb != "interpose" and not is_here and number not in tracking.questions.open:
        return f"train {number} is not in this area"

    given = value if command.verb == "renumber" else number
    if command.verb in ("interpose", "renumber"):
        for signal, waiting in tracking.arrivals.offers.items():
            if waiting == given:
                return f"train {given} is waiting to enter at {table.layout.signals[signal].id}"

    if command.verb == "cancel_number":
        tracking.deduction.drop(number, is_gone=True)
    elif command.verb == "renumber":
        if table.berths(value) or not is_here:
            return f"there is already a train {value}" if is_here else f"first say where train {number} is"
        if value in tracking.questions.open:
            return f"there is already a train {value}; first say where it is, or erase it"
        tracking.deduction.renumber(number, value)
    else:
        section = next((s for s in table.ports.of if table.layout.sections[s].id == value), None)
        if section is None:
            return f"this area has no section {value:.100}"
        if section not in table.occupied_since:
            return f"section {value} is clear"
        may_share = section in table.ports.open_line or tracking.platforms.is_booked(number, section)
        if (others := [other for other in table.trains_in(section) if other != number]) and not may_share:
            return f"section {value} holds train {others[0]}"
        tracking.deduction.place(number, [section])
    tracking.answered(number)
    return None
