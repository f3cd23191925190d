"""Finds the train ahead, for a driver who shares a section with it or is about to."""

from math import inf
from typing import NamedTuple

from blockpost.nodes.field.trains.authority import OccupiedSection
from blockpost.nodes.field.trains.movement import Movement
from blockpost.nodes.field.trains.traffic import Traffic


class TrainAhead(NamedTuple):
    movement: Movement
    section: int
    near_end_m: float  # along the follower's way; minus infinity if it may be coming towards him


def train_ahead(traffic: Traffic, own: Movement) -> TrainAhead | None:
    """The nearest one within the authority."""
    layout, authority = traffic.railway.layout, own.authority
    occupants = traffic.railway.detection.occupants
    is_sharing = authority.beneath and len(occupants[layout.edges[authority.beneath[-1].edge].section]) > 1
    if not (is_sharing or authority.limits_mps):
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
            return min(found, key=lambda seen: seen.near_end_m)
    return None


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
        return TrainAhead(other, section, start_m)  # on another way over the same points
    if near_m + other.length_m / 2 < own.place()[0] - own.length_m / 2:
        return None
    is_oncoming = theirs.edge not in way and (other.run is not None or layout.sections[section].station is None)
    return TrainAhead(other, section, -inf if is_oncoming else near_m)
