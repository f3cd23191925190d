"""One run, worked step by step."""

import math
import sys
from collections.abc import Callable, Mapping
from functools import cached_property
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Self, TypeVar

import msgspec

from blockpost.analysis.control_tables.route_rows import route_rows
from blockpost.analysis.reports.report import write_report
from blockpost.analysis.run_folder.creation import prepare_folder
from blockpost.harness.bench import views
from blockpost.harness.bench.display import Display
from blockpost.harness.bench.engine import Engine
from blockpost.harness.bench.names import Names
from blockpost.harness.bench.paced import Paced
from blockpost.harness.bench.transcript import Transcript
from blockpost.harness.bench.truth import Truth
from blockpost.harness.bench.virtual import Virtual
from blockpost.nodes.base.options import EndCondition, Mode, Pacing, PlugIn, Policy
from blockpost.nodes.main.keypad import readings
from blockpost.runtime.config import RunConfig
from blockpost.runtime.links.config import check_outages
from blockpost.runtime.links.file import read_hardware
from blockpost.runtime.links.model import InterlockingKind, LinkKind
from blockpost.runtime.links.probing import probe
from blockpost.runtime.paced.clock import FASTEST_SPEED
from blockpost.runtime.plug_in.caller import check_plug_in
from blockpost.runtime.plug_in.naming import read_policy
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.spelling import tidy
from blockpost.topology.model.railway_time import DAY_MS, LATEST_MS, following, format_time, parse_time, to_ms

ANSWER_WITHIN_S = 60  # of railway time, and as much again as a paced run's timeouts are stretched

T = TypeVar("T")


class RefusedError(Exception):
    """A command or a fault has been refused. The message is the reason."""


class TimedOutError(AssertionError):
    """What was waited for has not happened. The message ends with the last relevant events."""


def _policy(text: str, limit_s: float | None) -> tuple[Policy, PlugIn | None]:
    """A plug-in's module may lie wherever the program that makes the bench could import it from."""
    try:
        policy, plug_in = read_policy(text, limit_s)
    except InputError as error:
        raise ValueError(str(error)) from None
    if plug_in:
        check_plug_in(plug_in := PlugIn(plug_in.name, limit_s, tuple(str(Path(one).absolute()) for one in sys.path)))
    return policy, plug_in


class Bench:
    """The arguments are those of `blockpost run`. All times are the railway's.

    Without `speed`, `link`, `hardware` and `interlocking`, time is virtual: it passes only when it is asked to, and at
    once. Raises InputError for a bad file or a plug-in that cannot be found, and ValueError for a bad argument.
    """

    def __init__(
        self,
        scenario: str | Path,
        *,
        out: str | Path | None = None,
        seed: int = 0,
        mode: str = "auto",
        policy: str = "optimise",
        policy_limit_s: float | None = None,
        events: str | Path | None = None,
        speed: float | None = None,
        link: str = "zmq",
        hardware: str | Path | None = None,
        interlocking: str | None = None,
    ) -> None:
        if speed is not None and not 0 < speed <= FASTEST_SPEED:
            raise ValueError(f"speed must be above 0 and up to {FASTEST_SPEED}")
        loaded = load(scenario, Path(events) if events else None)
        own = InterlockingKind(interlocking) if interlocking else None
        real = read_hardware(Path(hardware) if hardware else None, loaded.scenario.infrastructure, LinkKind(link), own)
        probe(real, loaded.scenario)
        speed = speed or (real.usual_speed if real.is_real else None)
        built_in, plug_in = _policy(policy, policy_limit_s)
        self._config = RunConfig(
            loaded.scenario,
            seed,
            None,
            speed,
            Mode(mode),
            built_in,
            ends=EndCondition.NEVER,
            plug_in=plug_in,
            reports_plan=True,
        )
        check_outages(self._config, real)
        self._temporary = None if out else TemporaryDirectory(prefix="blockpost-")
        self.folder = prepare_folder(Path(self._temporary.name if self._temporary else out or ""), loaded.draft)
        self._names, self._transcript = Names(loaded.scenario), Transcript()
        self._summary: dict[str, Any] | None = None
        self._engine: Engine = (
            Paced(self._config, real, self.folder, self._transcript.take)
            if speed
            else Virtual(self._config, self.folder, self._transcript.take)
        )
        self.display = Display(self._engine, self._names)
        self.truth = Truth(self._engine, self._names, self.folder)

    @property
    def now(self) -> str:
        """As HH:MM:SS."""
        return format_time(self._engine.now_ms)

    @property
    def now_s(self) -> float:
        """From the scenario's first midnight."""
        return self._engine.now_ms / 1000

    @property
    def links(self) -> dict[str, str]:
        """By area: the address or the pseudo-terminal at which an external end finds its link."""
        return dict(self._engine.links)

    @property
    def layout(self) -> views.Layout:
        return self._layout

    @property
    def timetable(self) -> Mapping[str, views.Train]:
        """By each train's first number."""
        return self._timetable

    @property
    def plan(self) -> Mapping[str, tuple[views.PlannedRoute, ...]]:
        """Main's plan as it was last made, by each train's first number. It is empty while main sets no routes."""
        return views.plan_view(self._engine.plan())

    @cached_property
    def _layout(self) -> views.Layout:
        return views.layout_view(self._config.scenario.layout)

    @cached_property
    def _timetable(self) -> Mapping[str, views.Train]:
        return views.timetable_view(self._config.scenario)

    def control_table(self) -> dict[str, dict[str, Any]]:
        """What each route needs, by its id. The rows are those of `blockpost routes --json`."""
        return {row.id: msgspec.to_builtins(row) for row in route_rows(self._config.scenario.infrastructure)}

    def advance(self, seconds: float) -> None:
        self._run_to(self._after_ms(seconds), lambda: False)

    def advance_to(self, time: str) -> None:
        """Takes HH:MM or HH:MM:SS."""
        at_ms = following(parse_time(time), self._engine.now_ms)
        if at_ms // 1000 < self._engine.now_ms // 1000:
            raise ValueError(f"it is already {self.now}")
        self._run_to(at_ms, lambda: False)

    def wait_for(self, condition: Callable[[], T], *, within_s: float) -> T:
        """Lets time pass until the condition gives something true, and returns that. Raises TimedOutError."""
        __tracebackhide__ = True
        if not (value := self._run_to(self._after_ms(within_s), condition)):
            raise TimedOutError(
                f"not so within {within_s:g} s, by {self.now}. The last that was relevant:\n{self.recent()}"
            )
        return value

    def command(self, line: str) -> None:
        """Types on the keypad, and waits for the outcome. Raises RefusedError, or TimedOutError."""
        __tracebackhide__ = True
        answers: list[str | None] = []
        self._check_open()
        line = tidy(line)  # as the scenario's names have been
        self._names.used.update(word for words in readings(line) for word in words)
        self._engine.type_line(line, answers.append)
        self.wait_for(lambda: answers, within_s=ANSWER_WITHIN_S + 2 * Pacing(self._config.speed).lag_ms / 1000)
        if answers[0] is not None:
            raise RefusedError(answers[0])

    def inject(self, kind: str, *, lasts_s: float | None = None, **keys: str | float | bool) -> int:
        """Begins a fault, with the keys of an [[event]]. Returns its number. Raises RefusedError."""
        self._check_open()
        if lasts_s is not None and not 0 < lasts_s <= DAY_MS / 1000:
            raise ValueError("lasts_s must be above 0, and at most a day")
        if isinstance(fault := self._engine.inject({"kind": kind, **keys}, lasts_s), str):
            raise RefusedError(fault)
        self._names.used.update(map(str, keys.values()))
        self._transcript.add(self._engine.now_ms, f"fault {fault} injected: {kind} {keys}")
        return fault

    def mend(self, fault: int) -> None:
        """Raises RefusedError."""
        self._check_open()
        if refusal := self._engine.mend(fault):
            raise RefusedError(refusal)
        self._transcript.add(self._engine.now_ms, f"fault {fault} mended")

    def recent(self) -> str:
        """The last alarms, faults and commands, and what has happened to whatever this bench has been asked about."""
        return self._transcript.relevant(self._names.used)

    def close(self) -> dict[str, Any]:
        """Ends the run, and returns its summary. It may be called again."""
        if self._summary is None:
            self._summary = self._engine.close()
            if self._temporary:
                self._temporary.cleanup()
            else:
                write_report(self.folder, self._config.scenario)
        return self._summary

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def _check_open(self) -> None:
        if self._summary is not None:
            raise RuntimeError("the bench has been closed")

    def _after_ms(self, seconds: float) -> int:
        if not (math.isfinite(seconds) and 0 <= to_ms(seconds) <= LATEST_MS - self._engine.now_ms):
            raise ValueError(f"a time must not be negative, nor take the run past {LATEST_MS // DAY_MS} days")
        return self._engine.now_ms + to_ms(seconds)

    def _run_to(self, limit_ms: int, condition: Callable[[], T]) -> T:
        self._check_open()
        while not (value := condition()) and self._engine.now_ms < limit_ms:
            self._engine.step(limit_ms)
        return value
