"""Runs a yard, and compares variants of it across disciplines."""

from collections.abc import Iterable
from dataclasses import dataclass, field

from blockpost.topology.errors import InputError, unknown
from blockpost.topology.yard.controls import controlled_net
from blockpost.topology.yard.disciplines import DISCIPLINES
from blockpost.topology.yard.engine import Engine
from blockpost.topology.yard.figures import Figures, measure
from blockpost.topology.yard.model import Yard
from blockpost.topology.yard.schema import LATEST_S
from blockpost.topology.yard.state import State, state_of, take_up
from blockpost.topology.yard.stays import History, read_history
from blockpost.topology.yard.supervisor import Supervisor


@dataclass(frozen=True, eq=False)
class Run:
    """Made by `simulate`."""

    yard: Yard
    figures: Figures
    state: State = field(repr=False)
    _history: History = field(repr=False)


def simulate(
    yard: Yard,
    *,
    control: str = "safe",
    discipline: str | None = None,
    seed: int = 0,
    until_s: float | None = None,
    after: State | None = None,
) -> Run:
    """Runs until all is done, nothing can move, or `until_s`; from the start, or `after` an earlier run.

    The discipline is the yard's own unless one is given. Raises InputError.
    """
    discipline = yard.discipline if discipline is None else discipline
    if discipline not in DISCIPLINES:
        raise InputError(unknown("discipline", discipline, DISCIPLINES))
    net = controlled_net(yard, control)
    engine = Engine(yard, net, Supervisor(yard, net) if control == "safe" else None, discipline, seed)
    if after is not None:
        take_up(after, yard, engine)
    if until_s is not None and not engine.now_ms / 1000 <= until_s <= LATEST_S:
        raise InputError(f"the time to stop at, {until_s} s, is not from {engine.now_ms / 1000:.10g} to {LATEST_S:,} s")
    engine.start()
    engine.run(None if until_s is None else round(until_s * 1000))

    outcome, end_ms = "stopped", engine.now_ms
    if engine.is_at_rest:
        is_stuck = any(engine.marking[place] for place in (*net.loads, *net.supplies))
        outcome = "deadlock" if is_stuck else "completed"
        end_ms = max((due_ms for _, _, due_ms in engine.firings), default=0)
        engine.now_ms = end_ms  # wagons that arrive at a yard that stands still do not lengthen the run
    history = read_history(net, engine.firings, end_ms)
    return Run(yard, measure(yard, history, end_ms, control, discipline, outcome), state_of(yard, engine), history)


def compare(variants: Iterable[Yard], *, control: str = "safe", seed: int = 0) -> list[dict[str, Figures]]:
    """For each variant, the figures of a whole run under each discipline. Raises InputError."""
    return [
        {name: simulate(yard, control=control, discipline=name, seed=seed).figures for name in DISCIPLINES}
        for yard in variants
    ]
