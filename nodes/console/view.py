"""What a page shows at one moment, as tables of values by key, so that only what has changed need be sent."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from blockpost.nodes.console.source import Moment
from blockpost.nodes.picture import Entry, Picture
from blockpost.topology.scenario import Scenario

View = dict[str, dict[str, Any]]

_MOST_COMMANDS = 100
_FORECAST_LAPSES_MS = 180_000


def changes(old: View, new: View) -> View:
    """A value that has gone is None."""
    found = {}
    for name in old.keys() | new.keys():
        before, after = old.get(name, {}), new.get(name, {})
        if before != after:
            found[name] = dict.fromkeys(before.keys() - after.keys())
            found[name].update((key, value) for key, value in after.items() if before.get(key) != value)
    return found


def open_forecasts(picture: Picture, now_ms: int) -> list[Entry]:
    """Those for calls that have not been made, unless they are long past: then the train has not come at all."""
    made = {(r[1], r[2], r[5]) for r in picture.recent["timings"] if r[4] != "departure" and r[0] <= now_ms}
    forecasts = picture.standing["forecasts"].items()
    return [row for key, row in forecasts if key not in made and row[4] > now_ms - _FORECAST_LAPSES_MS]


class Viewer:
    def __init__(self, scenario: Scenario) -> None:
        self._categories = scenario.categories()

    def view(self, moment: Moment) -> View:
        picture, bench = moment.picture, moment.bench
        standing = picture.standing
        view: View = defaultdict(dict)
        for _, kind, element, state, *_ in standing["states"].values():
            view[kind][element] = state
        view["centre"] = {
            "now_ms": moment.now_ms,
            "is_current": moment.is_current,
            "mode": next((row[1] for row in standing["modes"].values()), ""),
            "speed": (bench and bench.speed) or 0,
            "is_paused": bool(bench and bench.is_paused),
        }
        view["trains"] = self._trains(picture, moment.now_ms)
        view["offers"] = {train: {"signal": signal} for _, train, signal, *_ in standing["offers"].values()}
        view["alarms"] = _alarms(standing["alarms"].values())
        view["questions"] = {
            f"{area}/{number}": {
                "at_ms": at_ms,
                "text": text,
                "train": train,
                "candidates": names.split("\n") if names else [],
            }
            for at_ms, area, number, _, train, names, text, *_ in standing["questions"].values()
        }
        view["conflicts"] = {
            f"{first}\n{second}": {"trains": [first, second], "section": section, "at_ms": expected_ms}
            for _, _, first, second, section, expected_ms, *_ in standing["conflicts"].values()
        }
        view["proposals"] = {
            str(number): {"minutes": minutes, "weighted": weighted, "by_ms": by_ms, "changes": text.split("\n")}
            for _, number, _, minutes, weighted, by_ms, text, *_ in standing["proposals"].values()
        }
        view["commands"] = _commands(picture)
        return view

    def _trains(self, picture: Picture, now_ms: int) -> dict[str, Any]:
        shown = {row[2]: row for row in sorted(picture.standing["display"].values(), key=lambda row: row[0])}
        late_ms = {r[1]: r[0] - r[5] for r in picture.recent["timings"] if r[5] is not None and r[0] <= now_ms}
        next_calls = {}
        for _, train, place, _, expected_ms, due_ms, *_ in sorted(
            open_forecasts(picture, now_ms), key=lambda row: -row[4]
        ):
            next_calls[train] = {"place": place, "expected_ms": expected_ms, "due_ms": due_ms}
        trails: dict[str, list[str]] = {train: [] for train in shown}
        for _, train, section, *_ in picture.recent["steps"]:
            if train in trails:
                trails[train] = [*trails[train][-1:], section]
        trains = {}
        for train, (at_ms, _, _, berth, *_) in shown.items():
            # Lateness is as last timed, unless the train is already forecast to be later than that.
            known_ms, call = [late_ms[train]] if train in late_ms else [], next_calls.get(train)
            if call and call["due_ms"] is not None and call["expected_ms"] > call["due_ms"]:
                known_ms.append(call["expected_ms"] - call["due_ms"])
            trains[train] = {
                "berth": berth,
                "since_ms": at_ms,
                "late_min": int(max(known_ms, default=0) / 60_000),
                "is_freight": self._categories.get(train) == "freight",
                "trail": trails[train],
                "next": call,
            }
        return trains


def _alarms(rows: Iterable[Entry]) -> dict[str, Any]:
    alarms: dict[str, dict[str, Any]] = defaultdict(dict)
    for at_ms, number, state, _, kind, subject, text, *_ in rows:
        alarms[str(number)] |= {"kind": kind, "subject": subject, "text": text, f"{state}_ms": at_ms}
    return alarms


def _commands(picture: Picture) -> dict[str, Any]:
    outcomes = {row[1]: "accepted" if row[2] else f"refused: {row[3]}" for row in picture.recent["outcomes"]}
    return {
        str(number): {
            "at_ms": at_ms,
            "issuer": issuer,
            "text": " ".join(word for word in (verb.replace("_", " "), target, value) if word),
            "train": train,
            "outcome": outcomes.get(number, "waiting"),
        }
        for at_ms, number, issuer, verb, target, value, train, *_ in [*picture.recent["commands"]][-_MOST_COMMANDS:]
    }
