"""Says who waits for whom, when nothing moves any more."""

from collections import deque

from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.fleet import Fleet
from blockpost.nodes.field.trains.following import train_ahead
from blockpost.nodes.field.trains.movement import State
from blockpost.nodes.field.trains.train import Train
from blockpost.topology.errors import some
from blockpost.topology.model.gradients import describe_steep
from blockpost.topology.model.paths import find_paths
from blockpost.topology.model.refusals import why_no_path


def explain(train: Train, fleet: Fleet, railway: Railway) -> str:
    trains, entry = fleet.trains, fleet.entries[train.unit.entry]
    if train.unit.divides_from and train.movement.state is State.OUTSIDE:
        parent = fleet.coupling.train_of(train.unit.divides_from)
        return f"train {train.unit.id} waits to be detached from train {parent.movement.number}"
    layout, signal = railway.layout, train.authority.signal
    if not train.authority.beneath:  # it may also stand just at the boundary
        where = f"outside at {layout.signals[entry.signal].id}"
    else:
        where = f"in section {_section_of(train, railway)}"
        where += f" at signal {layout.signals[signal].id}" if signal is not None else ""
    waits = f"train {train.movement.number} waits {where}"

    if train.movement.state is State.WRECKED:
        return f"train {train.movement.number} is wrecked in section {_section_of(train, railway)}"
    if train.movement.has_failed:
        return f"{waits}, and has failed"
    if train.movement.state is State.OUTSIDE and entry.offered not in (None, train):
        return f"{waits} behind train {entry.offered.movement.number if entry.offered else ''}"
    if train.movement.state is State.OUTSIDE and (
        partner := fleet.joining_order.goes_before(train.unit, railway.timers.now_ms)
    ):
        return f"{waits} for train {partner.id}, which must come in first because of a join"
    if change := train.stops.next_change:
        return f"{waits} to be joined by train {fleet.coupling.train_of(change.partner).movement.number}"
    if train.stops.is_ready_to_join and (joins := train.stops.present.joins):
        return f"{waits} to join train {fleet.coupling.train_of(joins).movement.number}"
    if train.driver.overran is not None:
        passed = layout.signals[train.driver.overran].id
        return f"{waits}: it has passed signal {passed} at stop, and the way on is not safe"
    for section, _ in train.authority.sections_ahead():
        if section in railway.closed:
            return f"{waits}, short of section {layout.sections[section].id}, which is closed"
    if signal in railway.interlocking.held:
        return f"{waits}, which is held at stop"
    cleared = None if signal is None else railway.signals.route[signal]
    if cleared is not None and (steep := train.driver.refuses(route := layout.routes[cleared])):
        return f"{waits}, and its driver refuses route {route.id}: {describe_steep(layout, train.unit.stock, steep)}"
    if cleared is not None and train.authority.misses_partner(route := layout.routes[cleared], train.movement.head_m):
        return f"{waits}, and its driver refuses route {route.id}: it must join or divide on another track"
    if ahead := train_ahead(fleet.traffic, train.movement):
        return f"{waits} for train {ahead.movement.number} in section {layout.sections[ahead.section].id}"
    paths = find_paths(layout, train.unit)
    if not paths.first:
        index, cause = why_no_path(layout, train.unit)
        return f"{waits}: no routes lead on to {train.unit.calls[index].place or 'a boundary'}: {cause}"

    # The first train on each of the ways that it could take.
    blockers: dict[int, None] = {}
    legs = deque(leg for leg in paths.legs if layout.routes[leg.route].signal == signal)
    seen = set(legs)
    while legs:
        leg = legs.popleft()
        sections = layout.routes[leg.route].sections
        others = [unit for section in sections for unit in railway.detection.occupants[section] if unit != train.index]
        if others:
            blockers[others[0]] = None
        else:
            legs += [onward for onward in leg.successors if onward not in seen]
            seen.update(leg.successors)
    if not blockers:
        return f"{waits} for a signal that has not cleared"
    names = (f"train {trains[i].movement.number} in section {_section_of(trains[i], railway)}" for i in blockers)
    return f"{waits} for {some(names)}"


def _section_of(train: Train, railway: Railway) -> str:
    return railway.layout.sections[railway.layout.edges[train.authority.beneath[-1].edge].section].id
