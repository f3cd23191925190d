"""What a page shows at one moment, as tables of values by key, so that only what has changed need be sent."""

from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from blockpost.console.source import Moment
from blockpost.nodes.base import journal
from blockpost.nodes.base.wiring import FIELD
from blockpost.nodes.main.journal_snapshot import JournalSnapshot
from blockpost.topology.model.scenario import Scenario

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


def open_forecasts(snapshot: JournalSnapshot, now_ms: int) -> list[journal.Forecast]:
    """Those for calls that have not been made, unless they are long past: then the train has not come at all."""
    made = {(t.train, t.place, t.due_ms) for t in snapshot.timings if t.event != "departure" and t.at_ms <= now_ms}
    lapsed_ms = now_ms - _FORECAST_LAPSES_MS
    return [
        forecast
        for call, forecast in snapshot.forecasts.items()
        if call not in made and forecast.expected_ms > lapsed_ms
    ]


class Viewer:
    def __init__(self, scenario: Scenario) -> None:
        self._categories = scenario.timetable.categories()

    def view(self, moment: Moment) -> View:
        snapshot, bench = moment.snapshot, moment.bench
        view: View = defaultdict(dict)
        for shown in snapshot.states.values():
            view[shown.kind][shown.element] = shown.state
        view["crossing"] = {name: shown.state for name, shown in snapshot.crossings.items()}
        view["centre"] = {
            "now_ms": moment.now_ms,
            "is_current": moment.is_current,
            "mode": next((change.mode for change in snapshot.modes), ""),
            "plug_in": next((f"{one.used} used, {one.refused} refused" for one in snapshot.plug_in), ""),
            "speed": (bench and bench.speed) or 0,
            "is_paused": bool(bench and bench.is_paused),
        }
        if link := bench and bench.reports.get(FIELD, {}).get("interlocking"):
            view["centre"]["interlocking"] = {key: link[key] for key in ("kind", "areas", "state")}
        view["trains"] = self._trains(snapshot, moment.now_ms)
        view["offers"] = {train: {"signal": offer.signal} for train, offer in snapshot.offers.items()}
        view["alarms"] = _alarms(snapshot.alarms.values())
        view["questions"] = {
            f"{question.area}/{question.id}": {
                "at_ms": question.at_ms,
                "text": question.text,
                "train": question.train,
                "candidates": question.candidates.split("\n") if question.candidates else [],
            }
            for question in snapshot.questions.values()
        }
        view["conflicts"] = {
            f"{c.first}\n{c.second}": {"trains": [c.first, c.second], "section": c.section, "at_ms": c.expected_ms}
            for c in snapshot.conflicts.values()
        }
        view["proposals"] = {
            str(proposal.id): {
                "minutes": proposal.minutes_saved,
                "weighted": proposal.weighted_minutes_saved,
                "by_ms": proposal.answer_by_ms,
                "changes": proposal.changes.split("\n"),
            }
            for proposal in snapshot.proposals.values()
        }
        view["commands"] = _commands(snapshot)
        return view

    def _trains(self, snapshot: JournalSnapshot, now_ms: int) -> dict[str, Any]:
        berths = snapshot.berths()
        late_ms = {t.train: t.at_ms - t.due_ms for t in snapshot.timings if t.due_ms is not None and t.at_ms <= now_ms}
        latest_first = sorted(open_forecasts(snapshot, now_ms), key=lambda forecast: -forecast.expected_ms)
        next_calls = {forecast.train: forecast for forecast in latest_first}
        trails: dict[str, list[str]] = {train: [] for train in berths}
        for step in snapshot.steps:
            if step.train in trails:
                trails[step.train] = [*trails[step.train][-1:], step.section]
        trains = {}
        for train, shown in berths.items():
            # Lateness is as last timed, unless the train is already forecast to be later than that.
            known_ms, call = [late_ms[train]] if train in late_ms else [], next_calls.get(train)
            if call and call.due_ms is not None and call.expected_ms > call.due_ms:
                known_ms.append(call.expected_ms - call.due_ms)
            trains[train] = {
                "berth": shown.berth,
                "since_ms": shown.at_ms,
                "late_min": int(max(known_ms, default=0) / 60_000),
                "is_freight": self._categories.get(train) == "freight",
                "trail": trails[train],
                "next": call and {"place": call.place, "expected_ms": call.expected_ms, "due_ms": call.due_ms},
            }
        return trains


def _alarms(records: Iterable[journal.Alarm]) -> dict[str, Any]:
    alarms: dict[str, dict[str, Any]] = defaultdict(dict)
    for alarm in records:
        alarms[str(alarm.id)] |= {"kind": alarm.kind, "subject": alarm.subject, "text": alarm.text}
        alarms[str(alarm.id)][f"{alarm.state}_ms"] = alarm.at_ms
    return alarms


def _commands(snapshot: JournalSnapshot) -> dict[str, Any]:
    outcomes = {one.id: "accepted" if one.accepted else f"refused: {one.reason}" for one in snapshot.outcomes}
    return {
        str(command.id): {
            "at_ms": command.at_ms,
            "issuer": command.issuer,
            "text": " ".join(word for word in (command.verb.replace("_", " "), command.target, command.value) if word),
            "train": command.train,
            "outcome": outcomes.get(command.id, "waiting"),
        }
        for command in [*snapshot.commands][-_MOST_COMMANDS:]
    }
