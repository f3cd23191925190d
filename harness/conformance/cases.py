"""What a case is, what it is run on, and how it fails."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Generic, TypeVar

R = TypeVar("R")


class BreachError(Exception):
    """The implementation has done wrong: against the case's requirement, unless another is named."""

    def __init__(self, expected: str, received: str, requirement: str | None = None) -> None:
        super().__init__(f"expected {expected}, but received {received}")
        self.expected, self.received, self.requirement = expected, received, requirement


class NotApplicableError(Exception):
    """The case needs something that is optional, or that was not given."""


def require(is_right: object, expected: str, received: object, requirement: str | None = None) -> None:
    if not is_right:
        raise BreachError(expected, str(received), requirement)


@dataclass(frozen=True)
class Case:
    name: str
    requirement: str
    is_long: bool  # it waits for a timer, or sends a great deal
    run: Callable[[Any], None]


class Cases(list[Case], Generic[R]):
    """For one sort of rig. A case is a function, whose name says what must be so."""

    def add(self, requirement: str, is_long: bool = False) -> Callable[[Callable[[R], None]], None]:
        return lambda run: self.append(Case(run.__name__.replace("_", "-"), requirement, is_long, run))


class Rig:
    """The other side, as an implementation of one role sees it. Making one opens its sockets, and raises OSError."""

    def begin(self) -> None:
        """Gets in step with an implementation that has just started, or that is in any state."""
        raise NotImplementedError

    def prepare(self) -> None:
        """Undoes what the last case has left."""
        raise NotImplementedError
