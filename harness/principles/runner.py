"""Generates the cases from the control table and runs them, each from a state of rest."""

from collections.abc import Collection, Iterator, Sequence
from dataclasses import dataclass, replace
from fnmatch import fnmatchcase
from threading import Event
from time import monotonic
from typing import Literal

from blockpost.harness.principles import locking_cases, setting_cases, train_cases
from blockpost.harness.principles.cases import Case
from blockpost.harness.principles.connection import Connection, LinkError
from blockpost.harness.principles.rig import AT_REST, NotSetError, Rig, UnrestError
from blockpost.harness.principles.rules import BreachError, NotOfferedError, Rule
from blockpost.harness.principles.table import Table
from blockpost.topology.errors import InputError, unknown
from blockpost.topology.model.infrastructure import Infrastructure
from blockpost.topology.model.railway_time import SECOND_MS

CASES = [*setting_cases.CASES, *locking_cases.CASES, *train_cases.CASES]

Outcome = Literal["passed", "failed", "skipped", "not run"]


@dataclass(frozen=True)
class Result:
    route: str
    case: str
    rule: str  # that the case tests, or the one that was broken
    outcome: Outcome
    seconds: float = 0.0
    reason: str = ""  # for a failure, the rule's sentence
    expected: str = ""
    received: str = ""
    exchange: tuple[str, ...] = ()


def generate(table: Table, routes: Collection[str] = (), rules: Collection[str] = ()) -> list[tuple[int, Case]]:
    """By route. `routes` and `rules` are patterns, of which none means all. Raises InputError."""
    names = {route: table.layout.routes[route].id for route in sorted(table.routes + table.blocks)}
    chosen = _matching("--route", "route", routes, names.values())
    wanted = _matching("--case", "rule or case", rules, [name for c in CASES for name in (c.rule.id, c.name)])
    cases = [case for case in CASES if case.rule.id in wanted or case.name in wanted]
    return [(n, case) for n, name in names.items() if name in chosen for case in cases if case.applies(table, n)]


def _matching(option: str, kind: str, patterns: Collection[str], names: Collection[str]) -> set[str]:
    found = set() if patterns else set(names)
    for pattern in patterns:
        matches = [pattern] if pattern in names else [n for n in names if fnmatchcase(n, pattern.replace("[", "[[]"))]
        if not matches:
            raise InputError(f"{option}: {unknown(kind, pattern, names)}")
        found.update(matches)
    return found


def run(
    infrastructure: Infrastructure, connection: Connection, cases: Sequence[tuple[int, Case]], stop: Event
) -> Iterator[Result]:
    """Once the interlocking is lost, or cannot be brought to rest, the remaining cases are not run."""
    runner, ended = _Runner(Rig(infrastructure, connection)), ""
    for route, case in cases:
        began_s = monotonic()
        result = Result(infrastructure.layout.routes[route].id, case.name, case.rule.id, "not run")
        if ended or stop.is_set():
            yield replace(result, reason=ended or "the test was interrupted")
            continue
        try:
            result = runner.attempt(route, case, result)
        except (LinkError, UnrestError) as error:
            is_lost = isinstance(error, LinkError)
            if stop.is_set():
                yield replace(result, reason="the test was interrupted")
                continue
            ended = f"the interlocking {'was lost' if is_lost else 'cannot be reset'}: {error}"
            breach = BreachError(Rule.RESET, "a link that stays up" if is_lost else AT_REST, str(error))
            result = runner.first_failure or runner.failed(result, breach)
        yield replace(result, seconds=round(monotonic() - began_s, 3))


class _Runner:
    def __init__(self, rig: Rig) -> None:
        self._rig = rig
        self._needs_restart = True
        self._unsettable: set[int] = set()
        self.first_failure: Result | None = None  # in this attempt

    def attempt(self, route: int, case: Case, result: Result) -> Result:
        rig, self.first_failure = self._rig, None
        if route in self._unsettable:
            return replace(result, reason=f"{rig.route_name(route)} cannot be set")
        is_fresh, is_doubtful = self._needs_restart, rig.railway.has_lost_trains
        outcome = self._once(route, case, result)
        if not is_fresh and is_doubtful and outcome.outcome != "passed":
            # It may rightly have believed that a train of an earlier case was still there.
            self._needs_restart = True
            return self.attempt(route, case, result)
        if route in self._unsettable and not is_fresh:
            self._unsettable.remove(route)
            self._needs_restart, self.first_failure = True, outcome
            if (again := self._once(route, case, result)).outcome == "failed":
                return again
            received = f"{outcome.received}; it was set after a new link, so an earlier case had left something locked"
            return replace(outcome, rule=Rule.RESET.id, reason=Rule.RESET.sentence, received=received)
        return outcome

    def _once(self, route: int, case: Case, result: Result) -> Result:
        rig = self._rig
        try:
            try:
                if self._needs_restart:
                    self._needs_restart = False
                    self._restart(route)
                rig.railway.exchange.clear()
                case.run(rig, route)
                result = replace(result, outcome="passed")
            except NotOfferedError as error:
                result = replace(result, outcome="skipped", reason=str(error))
            rig.reset()
        except BreachError as breach:
            result = self.failed(result, breach)
            self.first_failure = self.first_failure or result
            if isinstance(breach, NotSetError):
                self._unsettable.add(route)
            try:
                rig.reset()
            except BreachError:
                return result  # that is the same fault again
        return result

    def _restart(self, route: int) -> None:
        """Setting a route shows that the interlocking has started, and setting it again that it can be reset."""
        rig = self._rig
        rig.restart()
        rig.railway.exchange.clear()
        rig.set_route(route)
        rig.reset()
        try:
            rig.set_route(route)
        except NotSetError as error:
            raise NotSetError(Rule.RESET, f"{error.expected}, again after it was cancelled", error.received) from None
        rig.reset()

    def failed(self, result: Result, breach: BreachError) -> Result:
        words = self._rig.connection.wording
        exchange = tuple(
            f"{at_ms / SECOND_MS:10.1f} {'>' if is_sent else '<'} {words.of(message)}"
            for at_ms, is_sent, message in self._rig.railway.exchange
        )
        return Result(
            result.route,
            result.case,
            breach.rule.id,
            "failed",
            reason=breach.rule.sentence,
            expected=breach.expected,
            received=breach.received,
            exchange=exchange,
        )
