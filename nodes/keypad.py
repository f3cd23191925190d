"""The dispatcher's keypad: reads a typed line. Whether the command makes sense now is for the comms node to say."""

import shlex
from collections.abc import Sequence
from typing import Literal, NamedTuple

from blockpost.nodes.node import Mode
from blockpost.protocol import bus
from blockpost.topology.clock import following, parse_time
from blockpost.topology.errors import unknown
from blockpost.topology.layout import Layout
from blockpost.topology.routes import end_of

LONGEST_LINE = 400

USAGE = {
    "ROUTE": "ROUTE signal destination [AT time]",
    "SHUNT": "SHUNT signal destination [AT time]",
    "CANCEL": "CANCEL signal",
    "POINTS": "POINTS points N|R",
    "HOLD": "HOLD signal",
    "RELEASE": "RELEASE signal",
    "INTERPOSE": "INTERPOSE train section",
    "MOVE": "MOVE train section",
    "ERASE": "ERASE train",
    "RENUMBER": "RENUMBER train number",
    "ACK": "ACK alarm|ALL",
    "ACCEPT": "ACCEPT proposal",
    "REJECT": "REJECT proposal",
    "MODE": "MODE auto|advise|manual|monitor",
    "SAVE": "SAVE",
}


class KeypadError(ValueError):
    """The line cannot be understood."""


class Keyed(NamedTuple):
    """`area` is None for a command about a train, wherever it is."""

    verb: bus.Verb
    target: str
    area: str | None = None
    value: str | None = None
    start_ms: int = 0


class ForMain(NamedTuple):
    """A command that goes no further than main."""

    verb: Literal["acknowledge", "accept", "reject", "mode", "save"]
    target: str


def read_line(layout: Layout, line: str, now_ms: int) -> Keyed | ForMain:
    """Raises KeypadError. Names with spaces go in quotes; letter case matters only where it tells names apart."""
    if len(line) > LONGEST_LINE:
        raise KeypadError(f"a line may have at most {LONGEST_LINE} characters")
    try:
        word, *names = shlex.split(line) or [""]
    except ValueError as error:
        raise KeypadError(str(error).lower()) from None
    if (word := word.upper()) not in USAGE:
        raise KeypadError(unknown("command", word, USAGE))
    start_ms = 0
    if word in ("ROUTE", "SHUNT") and len(names) == 4 and names[2].upper() == "AT":
        try:
            start_ms, names = following(parse_time(names[3]), now_ms), names[:2]
        except ValueError as error:
            raise KeypadError(str(error)) from None
    if len(names) != len(USAGE[word].split(" [")[0].split()) - 1 or not all(names):
        raise KeypadError(f"write {USAGE[word]}")

    match word:
        case "ROUTE" | "SHUNT":
            return _route(layout, names[0], names[1], is_shunt=word == "SHUNT")._replace(start_ms=start_ms)
        case "CANCEL" | "HOLD" | "RELEASE":
            signal = _find("signal", names[0], [signal.id for signal in layout.signals])
            verb: bus.Verb = (
                "cancel_from" if word == "CANCEL" else "hold_signal" if word == "HOLD" else "release_signal"
            )
            return Keyed(verb, layout.signals[signal].id, layout.signal_area(signal))
        case "POINTS":
            points = layout.points[_find("points", names[0], [points.id for points in layout.points])]
            if names[1].upper() not in ("N", "NORMAL", "R", "REVERSE"):
                raise KeypadError(f"write {USAGE[word]}")
            verb = "throw_normal" if names[1][0] in "nN" else "throw_reverse"
            return Keyed(verb, points.id, layout.sections[points.section].area)
        case "INTERPOSE" | "MOVE":
            section = layout.sections[_find("section", names[1], [section.id for section in layout.sections])]
            return Keyed("interpose" if word == "INTERPOSE" else "move", names[0], section.area, section.id)
        case "ERASE":
            return Keyed("cancel_number", names[0])
        case "RENUMBER":
            return Keyed("renumber", names[0], value=names[1])
        case "ACCEPT" | "REJECT":
            return ForMain("accept" if word == "ACCEPT" else "reject", names[0])
        case "MODE":
            modes = [mode.value for mode in Mode]
            return ForMain("mode", modes[_find("mode", names[0], modes)])
        case "SAVE":
            return ForMain("save", "")
    return ForMain("acknowledge", names[0].upper())


def _route(layout: Layout, start: str, end: str, is_shunt: bool) -> Keyed:
    signal = _find("signal", start, [signal.id for signal in layout.signals])
    routes = [layout.routes[index] for index in layout.routes_from.get(signal, ())]
    if not routes or routes[0].automatic:
        raise KeypadError(f"signal {layout.signals[signal].id} has no routes to set")
    ends = [end_of(layout, route.steps) for route in routes]
    wanted = ends[_find(f"destination from {layout.signals[signal].id}", end, ends)]
    for route, its_end in zip(routes, ends, strict=True):
        if its_end == wanted and route.shunt == is_shunt:
            return Keyed("set_route_or_other", route.id, layout.signal_area(signal))
    raise KeypadError(f"that is {'no' if is_shunt else 'a'} shunting route; use {'ROUTE' if is_shunt else 'SHUNT'}")


def _find(kind: str, name: str, names: Sequence[str]) -> int:
    alike = dict.fromkeys(known for known in names if known.casefold() == name.casefold())
    if name not in alike and len(alike) != 1:
        raise KeypadError(unknown(kind, name, names))
    return names.index(name if name in alike else next(iter(alike)))
