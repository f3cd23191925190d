"""Where a train's next run ends: at its stop, at the end of its authority, or short of whatever is in its way."""

from math import inf

from blockpost.ext.motion import Run
from blockpost.nodes.base.dynamics import ON_SIGHT_MPS
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.following import TrainAhead, train_ahead
from blockpost.nodes.field.trains.movement import Movement, State
from blockpost.nodes.field.trains.traffic import Traffic
from blockpost.protocol.field.states import CrossingState
from blockpost.topology.model.driving import PLATFORM_GAP_M, TOLERANCE_M

GAP_M = 25.0  # kept to the train ahead, when running on sight
SAME_PLACE_M = 0.5  # a train that rolls to a stand this near to its stopping place has arrived


def plan_run(traffic: Traffic, movement: Movement, head_m: float, speed_mps: float, must_stop: bool) -> Run:
    """Sets the movement's target, and whether it is obstructed. If it `must_stop`, it brakes fully from here."""
    authority = movement.authority
    if authority.stops:
        target_m, end_mps = authority.stops[0][1], 0.0
    elif authority.leads_out:
        target_m, end_mps = authority.end_m + movement.length_m, authority.stock.top_speed_mps
    else:
        target_m, end_mps = authority.end_m, 0.0
    obstacle_m = _obstacle_m(traffic, movement, head_m, speed_mps)
    if is_obstructed := obstacle_m < target_m:
        target_m, end_mps = max(obstacle_m, head_m), 0.0
    if must_stop:
        stand_m = movement.brakes.stopping_place_m(head_m, speed_mps)
        # A train that is already braking for its stop arrives there. One that is leaving may roll out.
        is_arriving = end_mps == 0 and target_m - stand_m < (SAME_PLACE_M if speed_mps else TOLERANCE_M)
        if not is_arriving:
            target_m, end_mps = stand_m if authority.leads_out else min(stand_m, authority.end_m), 0.0
        is_obstructed |= not (is_arriving and authority.stops)
    movement.target_m, movement.is_obstructed = target_m, is_obstructed
    run = movement.run_to_target(head_m, speed_mps, end_mps)
    if (crossing_m := _closing_crossing_m(traffic.railway, movement, run)) is None:
        return run
    movement.target_m, movement.is_obstructed = max(crossing_m, head_m), True
    return movement.run_to_target(head_m, speed_mps, 0.0)


def stand_behind_m(railway: Railway, movement: Movement, ahead: TrainAhead) -> float:
    """How near it may come: in a platform close up, and as far as touching if the timetable places it so."""
    authority = movement.authority
    if not _is_in_platform(railway, movement, ahead):
        return ahead.near_end_m - GAP_M
    if authority.stops and movement.unit.calls[authority.stops[0][0]].stopping_place:
        stop_m = authority.stops[0][1]
        if stop_m < ahead.near_end_m + TOLERANCE_M:
            return max(stop_m, ahead.near_end_m)
    return ahead.near_end_m - PLATFORM_GAP_M


def calls_behind_train(traffic: Traffic, movement: Movement) -> bool:
    """Whether a train that has been called on makes its stop where it stands, short of one that is in its place."""
    railway, authority = traffic.railway, movement.authority
    if not authority.stops or movement.unit.calls[authority.stops[0][0]].is_bound:
        return False
    ahead = train_ahead(traffic, movement)
    if ahead is None or ahead.movement.run or not _is_in_platform(railway, movement, ahead):
        return False
    under = authority.beneath[-1]
    is_there = railway.layout.edges[under.edge].section == ahead.section and authority.stops[0][1] <= under.end_m
    return is_there and stand_behind_m(railway, movement, ahead) < movement.head_m + SAME_PLACE_M


def _is_in_platform(railway: Railway, movement: Movement, ahead: TrainAhead) -> bool:
    is_permissive = movement.authority.ends_in_block and ON_SIGHT_MPS in movement.authority.limits_mps.values()
    return railway.layout.sections[ahead.section].station is not None and not is_permissive


def closed_section_at(railway: Railway, movement: Movement) -> bool:
    """Whether the train stands at the start of one."""
    closed, reach_m = railway.closed, movement.head_m + TOLERANCE_M
    return any(section in closed and at_m <= reach_m for section, at_m in movement.authority.sections_ahead())


def _closing_crossing_m(railway: Railway, movement: Movement, run: Run) -> float | None:
    """The first level crossing that a run would reach before it has closed, if the train can stop there."""
    crossings = railway.crossings
    if CrossingState.CLOSING not in crossings.state:
        return None
    head_m, speed_mps = movement.place()
    for section, at_m in movement.authority.sections_ahead():
        for crossing in crossings.in_section.get(section, ()):
            is_early = railway.timers.now_ms + run.time_at(at_m) * 1000 < crossings.closed_ms[crossing]
            is_met = crossings.state[crossing] is CrossingState.CLOSING and head_m <= at_m + TOLERANCE_M
            is_reached = at_m < movement.target_m - TOLERANCE_M
            if is_early and is_met and is_reached and movement.brakes.can_stop(head_m, speed_mps, at_m):
                return at_m
    return None


def _obstacle_m(traffic: Traffic, movement: Movement, head_m: float, speed_mps: float) -> float:
    """Where it must stop for the train ahead, or for the first closed section that it can keep out of."""
    authority, brakes = movement.authority, movement.brakes
    obstacle_m, closed = inf, traffic.railway.closed
    if closed:
        starts_m = (at_m for section, at_m in authority.sections_ahead() if section in closed)
        obstacle_m = next((at_m for at_m in starts_m if brakes.can_stop(head_m, speed_mps, at_m)), inf)
    if ahead := train_ahead(traffic, movement):
        behind_m = stand_behind_m(traffic.railway, movement, ahead)
        is_in_time = movement.state is State.OUTSIDE or brakes.can_stop(head_m, speed_mps, behind_m)
        obstacle_m = min(obstacle_m, behind_m if is_in_time else brakes.stopping_place_m(head_m, speed_mps))
    return obstacle_m
