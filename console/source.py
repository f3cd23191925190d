"""Where a console's snapshot comes from: a running centre, or a recorded run."""

from typing import NamedTuple, Protocol

from blockpost.analysis.scoring.listed_violations import ListedViolation
from blockpost.nodes.main.journal_snapshot import JournalSnapshot
from blockpost.runtime.control.controls import Request, RunStatus


class Moment(NamedTuple):
    snapshot: JournalSnapshot
    now_ms: int
    is_current: bool = True  # False while the centre is lost
    bench: RunStatus | None = None


class Source(Protocol):
    span_ms: tuple[int, int] | None  # of a recorded run
    violation: ListedViolation | None  # its first

    def moment(self, at_ms: int | None) -> Moment:
        """`at_ms` is what the page asks for, which only a recorded run can heed."""

    async def follow(self) -> None:
        """Keeps up with the centre until it is cancelled."""

    async def type_line(self, text: str) -> str | None:
        """Returns the reason for refusing."""

    async def ask_bench(self, request: Request) -> str | None:
        """Returns the reason for refusing."""
