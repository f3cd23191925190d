"""The dispatcher's keypad: reads a typed line. Whether the command makes sense now is for the comms node to say."""

import re
import shlex
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

from blockpost.nodes.base.options import Mode
from blockpost.protocol import bus
from blockpost.topology.errors import unknown
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.railway_time import following, parse_time
from blockpost.topology.model.routes import end_of

LONGEST_LINE = 400
_BARE_WORD = re.compile(r"[^ \t\r\n]+")
_WORD = re.compile(r"""("(?:\\.|[^"\\])*"|'[^']*')(?![^ \t\r\n])|([^ \t\r\n]+)""")  # a quoted one, or a bare one

CORRECTIONS = ("interpose", "move", "cancel_number", "renumber")  # the verbs that name trains
USAGE = {
    "ROUTE": "ROUTE signal destination [AT time]",
    "SHUNT": "SHUNT signal destination [AT time]",
    "CALLON": "CALLON signal destination [AT time]",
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


class AreaCommand(NamedTuple):
    """`area` is None for a command about a train, wherever it is."""

    verb: bus.Verb
    target: str
    area: str | None = None
    value: str | None = None
    start_ms: int = 0


class MainCommand(NamedTuple):
    """A command that goes no further than main."""

    verb: Literal["acknowledge", "accept", "reject", "mode", "save"]
    target: str


def readings(line: str) -> list[list[str]]:
    """The ways to split a line into words: as a shell does, with quotes only round whole words, and with no quotes."""
    found = [words] if (words := _shell_words(line)) else []
    found.append([bare or shlex.split(quoted)[0] for quoted, bare in _WORD.findall(line)])
    found.append(_BARE_WORD.findall(line))
    return [words for place, words in enumerate(found) if words not in found[:place]]


def read_line(
    layout: Layout, line: str, now_ms: int, is_train: Callable[[str], bool] = lambda number: False
) -> AreaCommand | MainCommand:
    """Takes the first reading that makes sense and names the fewest unknown trains. Raises KeypadError.

    Names with spaces go in quotes; letter case matters only where it tells names apart.
    """
    if len(line) > LONGEST_LINE:
        raise KeypadError(f"a line may have at most {LONGEST_LINE} characters")
    has_open_quote = any(bare.startswith(("'", '"')) for _, bare in _WORD.findall(line))
    understood, errors = [], []
    for place, words in enumerate(readings(line)):
        try:
            command = _read_words(layout, words, now_ms)
        except KeypadError as error:
            errors.append(error)
            continue
        strangers = [number for number in trains_named(command) if not is_train(number)]
        # A quotation mark that begins a new number is a slip, unless it was quoted itself.
        if not any(n[0] in "'\"" and n in _BARE_WORD.findall(line) for n in strangers):
            understood.append((len(strangers), place, command))
    if understood:
        return min(understood)[2]
    if not errors or (has_open_quote and not _shell_words(line)):
        raise KeypadError("no closing quotation; if the mark is part of a name, put the whole name in double quotes")
    raise errors[0]


def _shell_words(line: str) -> list[str]:
    try:
        return shlex.split(line)
    except ValueError:
        return []


def trains_named(command: AreaCommand | MainCommand) -> list[str]:
    if isinstance(command, MainCommand) or command.verb not in CORRECTIONS:
        return []
    return [command.target, *([command.value] if command.verb == "renumber" and command.value else [])]


def _read_words(layout: Layout, words: list[str], now_ms: int) -> AreaCommand | MainCommand:
    word, *names = words or [""]
    if (word := word.upper()) not in USAGE:
        raise KeypadError(unknown("command", word, USAGE))
    start_ms = 0
    if word in ("ROUTE", "SHUNT", "CALLON") and len(names) == 4 and names[2].upper() == "AT":
        try:
            start_ms, names = following(parse_time(names[3]), now_ms), names[:2]
        except ValueError as error:
            raise KeypadError(str(error)) from None
    if len(names) != len(USAGE[word].split(" [")[0].split()) - 1 or not all(names):
        raise KeypadError(f"write {USAGE[word]}")

    match word:
        case "ROUTE" | "SHUNT" | "CALLON":
            return _route(layout, word, names[0], names[1])._replace(start_ms=start_ms)
        case "CANCEL" | "HOLD" | "RELEASE":
            signal = _find("signal", names[0], [signal.id for signal in layout.signals])
            verb: bus.Verb = (
                "cancel_from" if word == "CANCEL" else "hold_signal" if word == "HOLD" else "release_signal"
            )
            return AreaCommand(verb, layout.signals[signal].id, layout.signal_area(signal))
        case "POINTS":
            points = layout.points[_find("points", names[0], [points.id for points in layout.points])]
            if names[1].upper() not in ("N", "NORMAL", "R", "REVERSE"):
                raise KeypadError(f"write {USAGE[word]}")
            verb = "throw_normal" if names[1][0] in "nN" else "throw_reverse"
            return AreaCommand(verb, points.id, layout.sections[points.section].area)
        case "INTERPOSE" | "MOVE":
            section = layout.sections[_find("section", names[1], [section.id for section in layout.sections])]
            return AreaCommand("interpose" if word == "INTERPOSE" else "move", names[0], section.area, section.id)
        case "ERASE":
            return AreaCommand("cancel_number", names[0])
        case "RENUMBER":
            return AreaCommand("renumber", names[0], value=names[1])
        case "ACCEPT" | "REJECT":
            return MainCommand("accept" if word == "ACCEPT" else "reject", names[0])
        case "MODE":
            modes = [mode.value for mode in Mode]
            return MainCommand("mode", modes[_find("mode", names[0], modes)])
        case "SAVE":
            return MainCommand("save", "")
    return MainCommand("acknowledge", names[0].upper())


def _route(layout: Layout, word: str, start: str, end: str) -> AreaCommand:
    signal = _find("signal", start, [signal.id for signal in layout.signals])
    routes = [layout.routes[index] for index in layout.routes_from.get(signal, ())]
    if not routes or routes[0].automatic:
        raise KeypadError(f"signal {layout.signals[signal].id} has no routes to set")
    ends = [end_of(layout, route.edges) for route in routes]
    wanted = ends[_find(f"destination from {layout.signals[signal].id}", end, ends)]
    is_shunt = word == "SHUNT"
    verb: bus.Verb = "call_on" if word == "CALLON" else "set_route_or_other"
    for route, its_end in zip(routes, ends, strict=True):
        if its_end == wanted and route.shunt == is_shunt:
            return AreaCommand(verb, route.id, layout.signal_area(signal))
    raise KeypadError(f"that is {'no' if is_shunt else 'a'} shunting route; use {'ROUTE' if is_shunt else 'SHUNT'}")


def _find(kind: str, name: str, names: Sequence[str]) -> int:
    alike = dict.fromkeys(known for known in names if known.casefold() == name.casefold())
    if name not in alike and len(alike) != 1:
        raise KeypadError(unknown(kind, name, names))
    return names.index(name if name in alike else next(iter(alike)))
