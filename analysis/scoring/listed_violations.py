"""Violations as `summary.json` lists them, for whatever shows a finished run."""

import json
from pathlib import Path
from typing import Annotated, Any

import msgspec
from msgspec import Meta, Struct

from blockpost.analysis.run_folder.creation import SUMMARY_FILE
from blockpost.analysis.scoring.findings import Explanation
from blockpost.topology.model.railway_time import format_time

_Seconds = Annotated[float, Meta(ge=0, le=2**32)]


class ListedOrder(Struct, frozen=True):
    time_s: _Seconds
    kind: str
    element: str
    order: str

    def __str__(self) -> str:
        return f"{format_time(round(self.time_s * 1000))} {self.kind} {self.element} to {self.order.replace('_', ' ')}"


class ListedViolation(Struct, frozen=True):
    time_s: _Seconds
    rule: str
    section: str | None
    trains: list[str]
    text: str
    orders: list[ListedOrder]

    @property
    def at_ms(self) -> int:
        return round(self.time_s * 1000)

    def __str__(self) -> str:
        return f"{format_time(self.at_ms)} {self.text}"


class Listed(Struct, frozen=True):
    """Earlier releases wrote neither list."""

    violations: list[ListedViolation] = []
    accidents: list[ListedViolation] = []

    def foremost(self, accidents: int) -> list[ListedViolation]:
        """The first violation, and then so many accidents."""
        return self.violations[:1] + [one for one in self.accidents[:accidents] if one not in self.violations[:1]]


def as_listed(explanation: Explanation) -> dict[str, Any]:
    violation, section, units, orders = explanation
    listed = [ListedOrder(at_ms / 1000, *rest) for at_ms, *rest in orders]
    one = ListedViolation(violation.at_ms / 1000, violation.rule.value, section, units, violation.text, listed)
    return dict(msgspec.to_builtins(one))


def listed_in(summary: Any) -> Listed:
    """Raises ValueError if it is not as it was written."""
    try:
        return msgspec.convert(summary, Listed)
    except msgspec.ValidationError as error:
        raise ValueError(str(error)) from None


def first_violation(folder: Path) -> ListedViolation | None:
    """None also if the run has left no summary that can be read."""
    try:
        return next(iter(listed_in(json.loads((folder / SUMMARY_FILE).read_bytes())).violations), None)
    except (OSError, ValueError, RecursionError):
        return None
