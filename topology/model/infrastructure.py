"""The fixed railway: its layout, the times of its equipment, and the rules by which it is worked."""

from dataclasses import dataclass

from blockpost.topology.model.control_table import ControlTable
from blockpost.topology.model.layout import Layout


@dataclass(frozen=True, slots=True)
class Equipment:
    """How long each phase of route setting takes, and how often the centre transmits to the field."""

    claim_ms: int
    lock_ms: int
    throw_ms: int  # for each set of points that has to move
    clear_ms: int
    release_ms: int
    cancel_ms: int
    emergency_release_ms: int
    cycle_ms: int


@dataclass(frozen=True, slots=True)
class Rules:
    """How the railway is worked and supervised."""

    permissive: bool
    has_full_points_information: bool
    answer_after_ms: int  # how long the simulated dispatcher takes over a question
    has_telephone: bool  # whether the dispatcher can ring the field to ask where a train is
    has_flank_protection: bool
    sighting_ms: int  # a lineside signal is seen from this long before it, at line speed
    reaction_ms: int  # from a signal's clearing until a standing train moves
    coupling_ms: int  # to join two trains, or to divide one


@dataclass(frozen=True, slots=True)
class Infrastructure:
    layout: Layout
    equipment: Equipment
    rules: Rules
    control_table: ControlTable
