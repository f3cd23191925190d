"""What the trains share: the railway, one another's places, their timers, and who is watching which signal."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

from blockpost.nodes.base.truth import Accident
from blockpost.nodes.field.railway import Railway
from blockpost.nodes.field.trains.movement import Movement
from blockpost.nodes.field.trains.train_timers import TrainTimers, Wake
from blockpost.topology.model.sighting import Sighting


@dataclass
class Traffic:
    railway: Railway
    timers: TrainTimers
    sighting: Sighting
    on_done: Callable[[], None]  # a train has left, been stabled or joined another
    # Our own signals say what is so. With another interlocking, drivers go only by the lamps and by what they see.
    may_be_misled: bool
    accidents: list[Accident] = field(default_factory=list)
    watched: set[int] = field(default_factory=set)  # sections in which there could be one
    movements: list[Movement] = field(default_factory=list)  # by train
    # These are by signal.
    waiting: dict[int, tuple[Wake, int]] = field(default_factory=dict)  # who is woken once, when it clears
    overrun: dict[int, int] = field(default_factory=dict)  # the train beyond it that waits for leave to go on
    relying: dict[int, set[int]] = field(
        default_factory=lambda: defaultdict(set)
    )  # whose cab signalling has accepted it
    reading: dict[int, set[int]] = field(default_factory=lambda: defaultdict(set))  # woken once, at any change
