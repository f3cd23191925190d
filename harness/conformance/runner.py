"""Runs a role's cases against one implementation.

After a failure it is started again, or got back in step, so that one fault does not fail every later case.
If that cannot be done, the remaining cases fail at once.
"""

import re
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field, replace
from enum import StrEnum
from fnmatch import fnmatchcase
from threading import Event
from typing import Literal, NamedTuple

import zmq

from blockpost.harness.conformance import (
    bus_cases,
    client_cases,
    comms_cases,
    link_cases,
    optional_cases,
    own,
    rasta_cases,
    sci_cases,
    station_cases,
    tracking_cases,
)
from blockpost.harness.conformance.cases import BreachError, Case, NotApplicableError, Rig
from blockpost.harness.conformance.client_rig import ClientRig
from blockpost.harness.conformance.comms_rig import CommsRig
from blockpost.harness.conformance.element_rig import ElementRig
from blockpost.harness.conformance.exchange import Exchange, InterruptedSuiteError, shortened
from blockpost.harness.conformance.options import Options
from blockpost.harness.conformance.process import Process
from blockpost.harness.conformance.requirements import REQUIREMENTS
from blockpost.harness.conformance.station_rig import StationRig
from blockpost.topology.errors import InputError, unknown


class Role(StrEnum):
    FIELD = "field"
    COMMS = "comms"
    CLIENT = "client"
    ELEMENT = "element"


class _Suite(NamedTuple):
    rig: Callable[[Exchange], Rig]
    first: str  # the requirement that one breaks by not answering at all
    cases: list[Case]


_SUITES = {
    Role.FIELD: _Suite(StationRig, "F-1", link_cases.CASES + station_cases.CASES + optional_cases.STATION_CASES),
    Role.COMMS: _Suite(
        CommsRig,
        "C-2",
        link_cases.CASES + bus_cases.CASES + comms_cases.CASES + tracking_cases.CASES + optional_cases.COMMS_CASES,
    ),
    Role.CLIENT: _Suite(ClientRig, "K-1", bus_cases.CASES + client_cases.CASES),
    Role.ELEMENT: _Suite(ElementRig, "R-4", rasta_cases.CASES + sci_cases.CASES),
}


def cases_of(role: Role, patterns: Sequence[str] = (), is_quick: bool = False) -> list[Case]:
    """A pattern is a requirement's number or a case's name, and may have wildcards."""

    def is_chosen(case: Case) -> bool:
        names = (case.requirement.lower(), case.name, f"{role}/{case.name}")
        return not patterns or any(fnmatchcase(name, pattern.lower()) for name in names for pattern in patterns)

    chosen = [case for case in _SUITES[role].cases if is_chosen(case) and not (is_quick and case.is_long)]
    return sorted(chosen, key=lambda case: list(REQUIREMENTS).index(case.requirement))


@dataclass(frozen=True)
class Result:
    role: str
    case: str
    requirement: str  # the one that was broken, if that is not the case's own
    outcome: Literal["passed", "failed", "skipped", "not run"]
    seconds: float = 0
    reason: str = ""
    expected: str = ""
    received: str = ""
    exchange: list[str] = field(default_factory=list)
    printed: str = ""  # by an implementation that the suite has started


def run_role(role: Role, cases: Sequence[Case], options: Options, stop: Event) -> Iterator[Result]:
    """Raises InputError. It ends early if it is stopped."""
    session, is_lost = _Session(role, options, stop), False
    try:
        for case in cases:
            result = Result(role, case.name, case.requirement, "not run", reason="it could not be got going")
            if not is_lost:
                started_s = time.monotonic()
                result, is_lost = session.run(case, result)
                result = replace(result, seconds=round(time.monotonic() - started_s, 3))
            yield result
    except InterruptedSuiteError:
        return
    finally:
        session.close()


def run_own(chosen: dict[Role, list[Case]], options: Options, stop: Event) -> Iterator[Result]:
    """Against Blockpost's own parts. The roles run side by side, since most of their time is waiting."""
    runs = [run_role(role, cases, replace(options, command=own.command(role)), stop) for role, cases in chosen.items()]
    with ThreadPoolExecutor(len(runs)) as pool:
        later = [pool.submit(list, run) for run in runs[1:]]
        yield from runs[0]
        for future in later:
            yield from future.result()


class _Session:
    def __init__(self, role: Role, options: Options, stop: Event) -> None:
        self._suite, self._options, self._stop = _SUITES[role], options, stop
        self._exchange = Exchange(options, stop)
        self._rig: Rig | None = None
        self._is_in_step = False

    def run(self, case: Case, blank: Result) -> tuple[Result, bool]:
        """And whether the implementation is beyond reach."""
        try:
            rig = self._prepared()
        except BreachError as breach:
            return self._failure(blank, breach, self._suite.first), True
        try:
            case.run(rig)
        except NotApplicableError as reason:
            return replace(blank, outcome="skipped", reason=shortened(str(reason))), False
        except BreachError as breach:
            self._is_in_step = False
            return self._failure(blank, breach, case.requirement), False
        return replace(blank, outcome="passed", reason=""), False

    def _prepared(self) -> Rig:
        if not self._is_in_step and self._options.command:
            self.close()
        self._exchange.forget()
        rig = self._rig or self._start()
        if not self._is_in_step:
            rig.begin()
            self._is_in_step = True
        rig.prepare()
        self._exchange.forget()
        return rig

    def _start(self) -> Rig:
        self._exchange = exchange = Exchange(self._options, self._stop)
        try:
            self._rig = self._suite.rig(exchange)
        except (OSError, zmq.ZMQError) as error:
            raise InputError(f"the suite's own end cannot be opened: {error}") from None

        def place(match: re.Match[str]) -> str:
            if match[1] not in exchange.places:
                raise InputError(f"--command: {unknown('name in braces', match[1], exchange.places)}")
            return exchange.places[match[1]]

        if command := [re.sub(r"(?<!\$)\{([a-z]+)\}", place, word) for word in self._options.command]:
            try:
                exchange.process = Process(command)
            except OSError as error:
                raise InputError(f"--command: {command[0]} cannot be run: {error.strerror}") from None
            exchange.callback(exchange.process.close)
        return self._rig

    def _failure(self, blank: Result, breach: BreachError, usual: str) -> Result:
        exchange, requirement = self._exchange, breach.requirement or usual
        return replace(
            blank,
            outcome="failed",
            requirement=requirement,
            reason=REQUIREMENTS[requirement].text,
            expected=shortened(breach.expected),
            received=shortened(breach.received),
            exchange=exchange.lines(),
            printed=exchange.process.printed if exchange.process else "",
        )

    def close(self) -> None:
        self._exchange.close()
        self._rig = None
