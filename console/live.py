"""A running centre, as a console's source."""

import asyncio
from collections.abc import Callable
from contextlib import closing
from functools import partial
from pathlib import Path

from blockpost.analysis.scoring.listed_violations import ListedViolation
from blockpost.console.source import Moment
from blockpost.runtime.control.client import ANSWER_WITHIN_S, Answered, Client
from blockpost.runtime.control.controls import Request
from blockpost.runtime.network.endpoints import read_endpoints
from blockpost.topology.model.scenario import Scenario

POLL_S = 0.02


class Live:
    span_ms: tuple[int, int] | None = None
    violation: ListedViolation | None = None

    def __init__(self, client: Client) -> None:
        self._client = client

    @classmethod
    def of_run(cls, folder: Path, scenario: Scenario) -> "Live":
        return cls(Client(partial(read_endpoints, folder), scenario))

    def moment(self, at_ms: int | None) -> Moment:
        client = self._client
        return Moment(client.snapshot, client.now_ms, client.is_current, client.status)

    async def follow(self) -> None:
        with closing(self._client):
            while True:
                self._client.pump()
                await asyncio.sleep(POLL_S)

    async def type_line(self, text: str) -> str | None:
        return await _answer_to(partial(self._client.type_line, text))

    async def ask_bench(self, request: Request) -> str | None:
        return await _answer_to(partial(self._client.ask, request))


async def _answer_to(ask: Callable[[Answered], None]) -> str | None:
    """Raises TimeoutError."""
    answers = asyncio.Queue[str | None]()
    ask(answers.put_nowait)
    return await asyncio.wait_for(answers.get(), ANSWER_WITHIN_S)
