"""The tables of level crossing failures, signals passed at stop, safety violations and an interlocking's outages."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

from blockpost.analysis.reports.table import Cell, Table, minutes_cell, time_cell
from blockpost.analysis.scoring.listed_violations import ListedViolation
from blockpost.nodes.base.journal import CrossingChange, DescriberStep
from blockpost.topology.model.layout import Layout

MOST_OUTAGES_NAMED = 3


class CrossingFailure(NamedTuple):
    from_ms: int
    crossing: str
    to_ms: int | None  # None if it has not been mended


def crossing_failures(changes: Iterable[CrossingChange]) -> list[CrossingFailure]:
    found, since_ms = [], dict[str, int]()
    for change in changes:
        if change.state == "failed":
            since_ms.setdefault(change.crossing, change.at_ms)
        elif change.crossing in since_ms:
            found.append(CrossingFailure(since_ms.pop(change.crossing), change.crossing, change.at_ms))
    found += [CrossingFailure(at_ms, crossing, None) for crossing, at_ms in since_ms.items()]
    return sorted(found, key=lambda failure: failure[:2])


def crossing_failure_table(
    layout: Layout, failures: list[CrossingFailure], steps: Sequence[DescriberStep], end_ms: int
) -> Table:
    crossings = {crossing.id: crossing for crossing in layout.level_crossings}

    def rows() -> Iterator[tuple[Cell, ...]]:
        for from_ms, name, to_ms in (failure for failure in failures if failure.crossing in crossings):
            sections = {layout.sections[section].id for section in crossings[name].sections}
            until_ms = end_ms if to_ms is None else to_ms
            trains = {
                step.train: None for step in steps if step.section in sections and from_ms <= step.at_ms <= until_ms
            }
            kind = "automatic" if crossings[name].is_automatic else "controlled"
            mended = time_cell(to_ms) or "not mended"
            yield name, kind, time_cell(from_ms), mended, minutes_cell(until_ms - from_ms), ", ".join(trains)

    columns = {"crossing": "Level crossing", "kind": "Kind", "failed": "Failed", "mended": "Mended"}
    columns |= {"minutes": "Minutes", "trains": "Trains that crossed meanwhile"}
    return Table("crossing-failures", "Level crossing failures", "", columns, list(rows()))


def violation_table(listed: Sequence[ListedViolation], count: int) -> Table:
    rows: list[tuple[Cell, ...]] = [
        (time_cell(one.at_ms), one.rule, one.section, one.text, "\n".join(map(str, one.orders))) for one in listed
    ]
    columns = {"time": "Time", "rule": "Rule", "section": "Section", "violation": "What happened"}
    note = "From the field's own record." + f" These are the first {len(rows)} of {count}." * (count > len(rows))
    return Table("safety-violations", "Safety violations", note, columns | {"orders": "After these orders"}, rows)


def passed_at_stop_table(listed: Iterable[Mapping[str, Any]], count: int) -> Table:
    """From the summary's list. Raises LookupError, TypeError or ValueError if that is not as it was written."""
    rows: list[tuple[Cell, ...]] = [
        (
            time_cell(round(one["time_s"] * 1000)),
            str(one["train"]),
            str(one["signal"]),
            float(one["speed_kmh"]),
            "put back too late" if one["put_back"] else "safety violation",
        )
        for one in listed
    ]
    columns = {"time": "Time", "train": "Train", "signal": "Signal", "speed_kmh": "Speed, km/h", "cause": "Cause"}
    note = "From the field's own record." + f" These are the first {len(rows)} of {count}." * (count > len(rows))
    return Table("signals-passed-at-stop", "Signals passed at stop", note, columns, rows)


def _outages(link: Mapping[str, Any]) -> list[tuple[int, int | None]]:
    return [(round(one["from_s"] * 1000), one["to_s"] and round(one["to_s"] * 1000)) for one in link["down"]]


def interlocking_text(link: Mapping[str, Any]) -> str:
    """From the summary's entry. Raises LookupError, TypeError or ValueError if that is not as it was written."""
    named = [f"from {time_cell(since)} to {time_cell(until) or 'the end'}" for since, until in _outages(link)]
    if (hidden := len(named) - MOST_OUTAGES_NAMED) > 0:
        named[MOST_OUTAGES_NAMED:] = [f"and {hidden:,} more times"]
    text = f"external, by {'SCI' if link['kind'] == 'sci' else 'Modbus'}, for {', '.join(link['areas'])}; "
    text += f"down {', '.join(named)}" if named else "never down"
    return text + f"; {(rejected := sum(link['rejected'].values())):,} messages rejected" * bool(rejected)


def interlocking_outage_table(link: Mapping[str, Any]) -> Table:
    """Raises as `interlocking_text` does."""
    rows: list[tuple[Cell, ...]] = [
        (time_cell(since), time_cell(until) or "not restored", None if until is None else minutes_cell(until - since))
        for since, until in _outages(link)
    ]
    note = "Its signals were at stop meanwhile. From the field's own record."
    columns = {"lost": "Lost", "restored": "Restored", "minutes": "Minutes"}
    return Table("interlocking-outages", "Outages of the external interlocking", note, columns, rows)
