"""Finds the train ahead, for a driver who shares a section with it or is about to."""

from math import inf
from typing import NamedTuple

from blockpost.nodes.field.trains.authority import OccupiedSection
from blockpost.nodes.field.trains.movement import Movement, State
from blockpost.nodes.field.trains.traffic import Traffic
from blockpost.topology.model.layout import SignalKind

SIGHT_M = 300.0  # from which a driver sees a train that he has not been warned of


class TrainAhead(NamedTuple):
    movement: Movement
    section: int
    near_end_m: float  # along the follower's way; minus infinity if it may be coming towards him
    at_m: float  # where that end is now


def train_ahead(traffic: Traffic, own: Movement) -> TrainAhead | None:
    """The nearest one within the authority, if the driver knows of it."""
    layout, authority = traffic.railway.layout, own.authority
    occupants = traffic.railway.detection.occupants
    is_sharing = authority.beneath and len(occupants[layout.edges[authority.beneath[-1].edge].section]) > 1
    if not (is_sharing or authority.limits_mps or (traffic.may_be_misled and has_company(traffic, own))):
        own.trains_seen.clear()
        return None  # his signals say that the way is clear
    ahead = [
        OccupiedSection(waypoint.edge, waypoint.at_m + waypoint.length_m)
        for waypoint in authority.waypoints
        if waypoint.edge is not None
    ]
    for stretch in [*authority.beneath][-1:] + ahead:
        section = layout.edges[stretch.edge].section
        others = (traffic.movements[i] for i in occupants[section] if i != own.index)
        if found := [seen for other in others if (seen := _seen_in(traffic, own, stretch, other))]:
            nearest = min(found, key=lambda seen: seen.near_end_m)
            return nearest if not traffic.may_be_misled or _is_known(traffic, own, stretch, nearest) else None
    return None


def has_company(traffic: Traffic, own: Movement) -> bool:
    """Whether another train is in the head's section, or in one ahead within the authority."""
    occupants, authority = traffic.railway.detection.occupants, own.authority
    if authority.beneath and len(occupants[traffic.railway.layout.edges[authority.beneath[-1].edge].section]) > 1:
        return True
    return any(occupants[section] for section, _ in authority.sections_ahead())


def _is_known(traffic: Traffic, own: Movement, stretch: OccupiedSection, ahead: TrainAhead) -> bool:
    """He expects a train where he runs on sight, and knows of one with which he stands in a section.

    From beyond a boundary he sees nothing.
    """
    if own.state is State.OUTSIDE and traffic.railway.layout.signals[own.unit.entry].kind is SignalKind.BOUNDARY:
        return False
    head_m, speed_mps = own.place()
    is_beside = not speed_mps and stretch in own.authority.beneath
    if is_beside or stretch.edge in own.authority.limits_mps or ahead.at_m - head_m <= SIGHT_M:
        own.trains_seen.add(ahead.movement.index)
    return ahead.movement.index in own.trains_seen


def _seen_in(traffic: Traffic, own: Movement, stretch: OccupiedSection, other: Movement) -> TrainAhead | None:
    """None if the other train is behind."""
    layout = traffic.railway.layout
    section = layout.edges[stretch.edge].section
    way = own.authority.edges_in(section)
    theirs = next(under for under in other.authority.beneath if layout.edges[under.edge].section == section)
    to_go_m, start_m = theirs.end_m - other.place()[0], stretch.end_m - layout.length_m(way)
    if theirs.edge in way:
        near_m = stretch.end_m - to_go_m - other.length_m
    elif theirs.edge ^ 1 in way:
        near_m = start_m + to_go_m
    else:
        return TrainAhead(other, section, start_m, start_m)  # on another way over the same points
    if near_m + other.length_m / 2 < own.place()[0] - own.length_m / 2:
        return None
    is_oncoming = theirs.edge not in way and (other.run is not None or layout.sections[section].station is None)
    return TrainAhead(other, section, -inf if is_oncoming else near_m, near_m)
