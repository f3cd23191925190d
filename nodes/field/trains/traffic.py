"""What the trains share: the railway, one another's places, their timers, and who is watching which signal."""

from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field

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
    movements: list[Movement] = field(default_factory=list)  # by train
    # These are by signal.
    waiting: dict[int, tuple[Wake, int]] = field(default_factory=dict)  # who is woken once, when it clears
    overrun: dict[int, int] = field(default_factory=dict)  # the train beyond it that waits for leave to go on
    relying: dict[int, int] = field(default_factory=dict)  # the train whose cab signalling has accepted it
    reading: dict[int, set[int]] = field(default_factory=lambda: defaultdict(set))  # woken once, at any change
