"""What must be detected for a signal to show proceed, and whether a train is near enough to keep its route locked."""

from collections.abc import Container, Sequence

from blockpost.nodes.field.interlocking.equipment import Equipment
from blockpost.topology.model.control_table import Locks


def is_proved(equipment: Equipment, way: Sequence[Locks], excused: Container[int]) -> bool:
    """Of a route's own track. The sections `excused` are known to hold a train."""
    is_clear = equipment.occupancy.is_clear
    return all(
        (locks.section in excused or is_clear(locks.section))
        and locks.section not in equipment.closed
        and equipment.points.are_detected(locks.lies)
        and all(map(is_clear, locks.flank_sections))
        and all(equipment.is_crossing_closed[crossing] for crossing in locks.crossings)
        for locks in way
    )


def is_overlap_proved(equipment: Equipment, route: int, is_swinging: bool) -> bool:
    if (overlap := equipment.locking.overlap_of(route)) is None:
        return True
    is_clear = all(map(equipment.occupancy.is_clear, overlap.sections + overlap.flank_sections))
    return is_clear and (is_swinging or equipment.points.are_detected(overlap.lies))


def is_approached(equipment: Equipment, route: int) -> bool:
    """Whether a driver may have seen the signal clear. The search goes back as the points lie, to a signal at stop."""
    layout, occupancy, aspects = equipment.layout, equipment.occupancy, equipment.aspects
    if not aspects.may_be_passed(layout.routes[route].signal):
        return False
    unsearched, edge = set(equipment.table[route].approach), layout.routes[route].edges[0]
    while behind := [other for other in layout.before(edge) if other in unsearched and occupancy.lies_for(other)]:
        unsearched.remove(edge := behind[0])
        if occupancy.has_train_along(edge):
            return True
        if edge in layout.signal_before and not aspects.may_be_passed(layout.signal_before[edge]):
            break
    return False
