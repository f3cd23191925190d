"""All that a communication computer is given at its start."""

from dataclasses import dataclass

from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.timetable import Timetable


@dataclass(frozen=True, kw_only=True)
class CommsConfig:
    area: str
    infrastructure: Infrastructure
    timetable: Timetable  # which says where a train takes a new number, and where it is stabled
    speed: float | None
    absent: tuple[str, ...]  # nodes that someone else's equipment stands in for
