"""The railway as the truth checker has replayed it so far: how points lie, what signals show, and where trains are."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple

from blockpost.analysis.scoring.findings import Allowance, Findings, Rule, Subject, Violation
from blockpost.analysis.scoring.late_answers import LateAnswers
from blockpost.analysis.scoring.motion_record import MotionRecord
from blockpost.nodes.base.truth import SignalShows
from blockpost.topology.model.layout import Points, Position
from blockpost.topology.model.scenario import Scenario


@dataclass(eq=False)
class Train:
    motion: MotionRecord
    ways: dict[int, list[int]] = field(default_factory=dict)  # section -> its edges there; the head's is last
    ends_m: dict[int, float] = field(default_factory=dict)  # where each of those sections ends on its motion record
    placed_ms: int | None = None
    is_portion: bool = False  # it was placed by being divided from another train
    began_on: frozenset[int] = frozenset()  # the edges on which it stood when it reversed or was placed
    # These follow from the last signal that it passed.
    is_on_sight: bool = False
    is_called_on: bool = False
    overrun_ms: int | None = None  # when its driver could first know that he had to stop there
    signalled_mps: float = inf

    @property
    def unit(self) -> str:
        return self.motion.unit

    @property
    def is_moving(self) -> bool:
        """As last recorded, which is up to date whenever it has come to a stand."""
        return any(self.motion.speeds_mps[-1:])

    @property
    def body_m(self) -> tuple[float, float]:
        """The places of its tail and its head, as last recorded."""
        return self.motion.head_m - self.motion.stock.length_m, self.motion.head_m

    @property
    def head_section(self) -> int | None:
        return next(reversed(self.ways), None)


class Shown(NamedTuple):
    """What a signal shows."""

    shows: SignalShows = "stop"
    since_ms: int = 0
    is_shunt: bool = False  # these two say what it last cleared for
    is_call_on: bool = False


class Replay:
    def __init__(self, scenario: Scenario) -> None:
        self.layout = layout = scenario.layout
        self.rules = scenario.infrastructure.rules
        self.units = {unit.id: unit for unit in scenario.units}
        self.after = [layout.after(edge) for edge in range(len(layout.edges))]
        self.findings = Findings()
        self.now_ms = 0
        self.lies: list[Position | None] = [None] * len(layout.points)  # None while they move
        self.signals = [Shown()] * len(layout.signals)
        self.trains: dict[str, Train] = {}
        self.occupants: list[list[Train]] = [[] for _ in layout.sections]
        self.occupied_ms = [0] * len(layout.sections)  # when each could last be seen to become occupied
        self.undetected: set[int] = set()  # sections that miss their trains, where the truth says so
        self.late = LateAnswers(layout, self.findings)

    def report(self, rule: Rule, text: str, *about: Subject) -> None:
        self.findings.violations.append(Violation(self.now_ms, text, rule, about))

    def allow(self, allowance: Allowance) -> None:
        self.findings.allowances[allowance] += 1

    def points_of(self, edge: int) -> Points:
        needs = self.layout.edges[edge].points
        assert needs is not None
        return self.layout.points[needs[0]]

    def is_set(self, edge: int) -> bool:
        """Whether a train could run over it as the points lie."""
        needs = self.layout.edges[edge].points
        return needs is None or self.lies[needs[0]] is needs[1]

    def way_as_set(self, first: list[int]) -> Iterator[int]:
        """The edges onward from one of `first`, as facing points lie, until the track ends or those are moving.

        It goes through trailing points however they lie, and round a loop only once.
        """
        onward, seen = first, set()
        while onward:
            edge = onward[0] if len(onward) == 1 else next(filter(self.is_set, onward), None)
            if edge is None or edge in seen:
                return
            yield edge
            seen.add(edge)
            onward = self.after[edge]
