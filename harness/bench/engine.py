"""What a bench drives: a run in virtual time, or one in real time."""

from collections.abc import Mapping
from contextlib import AbstractContextManager
from typing import Any, Protocol

from blockpost.nodes.main.journal_snapshot import JournalSnapshot
from blockpost.nodes.main.planned_routes import PlannedRoutes
from blockpost.runtime.control.client import Answered


class Engine(Protocol):
    links: dict[str, str]

    @property
    def now_ms(self) -> int: ...

    def step(self, limit_ms: int) -> None:
        """Goes a little way on, though not past the limit if it can help it."""

    def snapshot(self) -> AbstractContextManager[JournalSnapshot]: ...

    def plan(self) -> PlannedRoutes: ...

    def save(self) -> None:
        """Brings the truth on disk as far up to date as it can be."""

    def type_line(self, text: str, answered: Answered) -> None: ...

    def inject(self, keys: Mapping[str, Any], lasts_s: float | None) -> int | str:
        """The fault's number, or the reason for refusing."""

    def mend(self, fault: int) -> str | None: ...

    def close(self) -> dict[str, Any]:
        """Returns the summary."""
