"""The options of a run that more than one node has to know."""

from dataclasses import dataclass
from enum import StrEnum

from msgspec import Struct

from blockpost.protocol.field.link import LAG_MS


class Mode(StrEnum):
    """Who sets routes."""

    AUTO = "auto"  # main
    ADVISE = "advise"  # main, but it changes its plan only as the dispatcher agrees
    MANUAL = "manual"  # the dispatcher
    MONITOR = "monitor"  # local operators in the field; the centre only watches


class Policy(StrEnum):
    """How conflicts are settled."""

    OPTIMISE = "optimise"  # for the least weighted delay
    FCFS = "fcfs"  # first come, first served
    TIMETABLE = "timetable"  # in the planned order


class PlugIn(Struct, frozen=True):
    """A user's dispatcher, which settles conflicts in the place of the policy."""

    name: str  # module:function, or exec:COMMAND
    limit_s: float | None = None  # of real time, for each answer; None is the usual limit
    module_path: tuple[str, ...] = ()  # where else than in the working directory its module may lie


class EndCondition(StrEnum):
    """When a run ends by itself."""

    WHEN_STUCK = "stuck"  # or when every train is done
    WHEN_DONE = "done"  # since someone may yet get stuck trains going
    NEVER = "never"


@dataclass(slots=True)
class Pacing:
    """How fast railway time runs. A node's components share one, since the speed can change during a run."""

    speed: float | None  # times real time; None in lockstep

    @property
    def lag_ms(self) -> int:
        """The railway time that a busy machine may lose in a paced run. Timeouts are stretched by it."""
        return round((self.speed or 0) * LAG_MS)
