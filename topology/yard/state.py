"""A run as it can be stored and continued: its firings, which are played again on the net of the changed yard."""

from dataclasses import dataclass
from hashlib import sha256
from pathlib import Path
from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from blockpost.topology.errors import InputError
from blockpost.topology.formats.files import read_text, write_whole
from blockpost.topology.formats.native.tables import plain_words
from blockpost.topology.yard.engine import Engine
from blockpost.topology.yard.model import Route, Yard
from blockpost.topology.yard.net import Net
from blockpost.topology.yard.schema import MOST_STEPS

FORMAT = 1
LARGEST_STATE_BYTES = 512 * 2**20
_MOST_TRANSITIONS = 10 * MOST_STEPS

_Whole = Annotated[int, Meta(ge=0, le=2**53)]


class _SavedRoute(Struct, forbid_unknown_fields=True):
    id: str
    shape: str
    transitions: _Whole


class _Version(Struct):
    format: int


class _Saved(Struct, forbid_unknown_fields=True):
    """Transitions are numbered through the routes in turn."""

    format: int
    at_ms: _Whole
    routes: list[_SavedRoute]
    firings: list[tuple[_Whole, _Whole, _Whole]]
    order: list[tuple[str, _Whole]]  # the supervisor's: route and round
    refused: list[tuple[_Whole, str]]  # transition and place


@dataclass(frozen=True, eq=False)
class State:
    """Where a run ended: give it to `simulate` to go on from there."""

    _saved: _Saved
    _source: str = "the earlier run"

    def save(self, path: str | Path) -> None:
        """Raises InputError."""
        write_whole(Path(path), msgspec.json.encode(self._saved) + b"\n")

    @classmethod
    def load(cls, path: str | Path) -> "State":
        """Raises InputError."""
        text = read_text(Path(path), LARGEST_STATE_BYTES)
        try:
            if (version := msgspec.json.decode(text, type=_Version).format) != FORMAT:
                raise InputError(f"{path}: has format {version}, but this Blockpost reads format {FORMAT}")
            return cls(msgspec.json.decode(text, type=_Saved), str(path))
        except msgspec.ValidationError as error:
            raise InputError(f"{path}: is not a saved yard run: {plain_words(error)}") from None
        except (msgspec.DecodeError, RecursionError) as error:
            raise InputError(f"{path}: is not a saved yard run: {error}") from None


def state_of(yard: Yard, engine: Engine) -> State:
    numbers, supervisor = _numbers(yard, engine.net), engine.supervisor
    routes = [_SavedRoute(route.id, _shape(route), len(numbers[route.id])) for route in yard.routes]
    order = [(yard.routes[route].id, number) for route, number in supervisor.order] if supervisor else []
    refused = [(number, engine.net.names[place]) for number, place in supervisor.refused] if supervisor else []
    return State(_Saved(FORMAT, engine.now_ms, routes, engine.firings, order, refused))


def take_up(state: State, yard: Yard, engine: Engine) -> None:
    """Brings a new engine to that state. Raises InputError if the yard has changed in a way that rules it out."""
    saved, net = state._saved, engine.net
    cannot = f"{yard.source}: cannot continue {state._source}"
    if sum(route.transitions for route in saved.routes) > _MOST_TRANSITIONS:
        raise InputError(f"{state._source}: is damaged: it has more transitions than any yard")
    renumbered = _renumbered(saved, yard, net)
    for at_ms, old, due_ms in saved.firings:
        if old >= len(renumbered) or not engine.now_ms <= at_ms <= min(due_ms, saved.at_ms):
            raise InputError(f"{state._source}: is damaged: its firing at {at_ms} ms makes no sense")
        if isinstance(number := renumbered[old], str):
            raise InputError(
                f"{cannot}: route {number!r} has carried wagons, so it must stay, with the same branches, cuts, joins "
                "and splits; add the changed route under a new id"
            )
        if (place := engine.replay((at_ms, number, due_ms))) is not None:
            cause = (
                "those wagons are no longer in its series by then" if place in net.supplies else "that is not possible"
            )
            cause = "the sector no longer has the capacity" if place in net.free.values() else cause
            raise InputError(f"{cannot}: at {at_ms / 1000:.10g} s, {net.transitions[number]}: {cause}")
    engine.pass_time(saved.at_ms)

    if any(engine.marking[place] < 0 for place in net.rule_places):
        raise InputError(f"{cannot}: its cuts stand against the synchronisation rule; go on with --control none")
    if engine.supervisor and not engine.supervisor.restore(
        engine.departed, _order(saved, yard), _refused(saved, net, renumbered).items()
    ):
        raise InputError(
            f"{cannot}: safe control finds no order in which the cuts now in the yard could all leave; "
            "double a sector, or go on with --control none"
        )


def _renumbered(saved: _Saved, yard: Yard, net: Net) -> list[int | str]:
    """For each saved transition, its number in this net; or its route's id, if that is no longer the same."""
    numbers, shapes = _numbers(yard, net), {route.id: _shape(route) for route in yard.routes}
    renumbered: list[int | str] = []
    for route in saved.routes:
        is_same = shapes.get(route.id) == route.shape and len(numbers[route.id]) == route.transitions
        renumbered += numbers[route.id] if is_same else [route.id] * route.transitions
    return renumbered


def _order(saved: _Saved, yard: Yard) -> list[tuple[int, int]]:
    routes = {route.id: number for number, route in enumerate(yard.routes)}
    return [(routes[name], number) for name, number in saved.order if name in routes]


def _refused(saved: _Saved, net: Net, renumbered: list[int | str]) -> dict[int, int]:
    places = {name: place for place, name in enumerate(net.names)}
    return {
        new: places[name]
        for old, name in saved.refused
        if old < len(renumbered) and isinstance(new := renumbered[old], int) and name in places
    }


def _numbers(yard: Yard, net: Net) -> dict[str, list[int]]:
    numbers: dict[str, list[int]] = {route.id: [] for route in yard.routes}
    for number, transition in enumerate(net.transitions):
        numbers[transition.route.id].append(number)
    return numbers


def _shape(route: Route) -> str:
    """A digest of all that decides the route's transitions."""
    numbers = {step: number for number, step in enumerate(route.steps)}
    steps = [
        (step.sector, step.wagons, [(numbers[link.start], link.wagons, link.count) for link in step.inputs])
        for step in route.steps
    ]
    return sha256(msgspec.json.encode(steps)).hexdigest()[:16]
