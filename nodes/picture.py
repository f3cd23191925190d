"""The rows of the journal that still matter. Taking those rows afresh gives the same picture.

So main's snapshot for a late client, what that client knows, and a moment of a replay are all one thing.
"""

from collections import defaultdict, deque
from collections.abc import Hashable, Iterator
from typing import Any

from blockpost.topology.clock import HOUR_MS
from blockpost.topology.layout import Layout

HISTORY_MS = 3 * HOUR_MS
MOST_COMMANDS = 200
MOST_CLEARED_ALARMS = 200  # that wait only to be acknowledged

Entry = tuple[Any, ...]  # a row, in the order of its table's columns; the first is its time


class Picture:
    def __init__(self, layout: Layout) -> None:
        self._layout = layout
        self._areas = {section.id: section.area for section in layout.sections}
        self.recent: dict[str, deque[Entry]] = {
            "steps": deque(),
            "timings": deque(),
            "commands": deque(maxlen=MOST_COMMANDS),
            "outcomes": deque(maxlen=MOST_COMMANDS),
        }
        self.standing: dict[str, dict[Hashable, Entry]] = defaultdict(dict)

    def take(self, table: str, row: Entry) -> None:
        """Passes over tables that it does not know."""
        if table in self.recent:
            self._append(table, row)
            return
        standing = self.standing[table]
        match table:
            case "states":
                standing[row[1:3]] = row
            case "modes":
                standing[None] = row
            case "offers":
                standing[row[1]] = row
            case "forecasts":
                standing[row[1], row[2], row[5]] = row
            case "display":  # by area too, since two areas' news of one train may come in either order
                self.standing["offers"].pop(row[2], None)
                _keep(standing, (self._areas.get(row[3]), row[2]), row, row[1] != "cancel")
            case "questions":
                _keep(standing, row[1:3], row, row[3] == "asked")
            case "conflicts":
                _keep(standing, frozenset(row[2:4]), row, row[1] != "over")
            case "proposals":
                _keep(standing, row[1], row, row[2] == "proposed")
            case "alarms":
                _take_alarm(standing, row)

    def _append(self, table: str, row: Entry) -> None:
        rows = self.recent[table]
        rows.append(row)
        while rows.maxlen is None and rows[0][0] < row[0] - HISTORY_MS:
            rows.popleft()
        if table == "steps":
            self.standing["offers"].pop(row[1], None)
        elif table == "timings":
            forecasts = self.standing["forecasts"]
            for key in [key for key, forecast in forecasts.items() if forecast[4] < row[0] - HOUR_MS]:
                del forecasts[key]

    def rows(self) -> Iterator[tuple[str, Entry]]:
        for table, rows in self.recent.items():
            yield from ((table, row) for row in rows)
        for table in sorted(self.standing, key=lambda table: table == "offers"):
            yield from ((table, row) for row in self.standing[table].values())

    def copy(self) -> "Picture":
        twin = Picture(self._layout)
        twin.recent = {table: rows.copy() for table, rows in self.recent.items()}
        twin.standing.update((table, rows.copy()) for table, rows in self.standing.items())
        return twin


def _keep(standing: dict[Hashable, Entry], key: Hashable, row: Entry, stands: bool) -> None:
    if stands:
        standing[key] = row
    else:
        standing.pop(key, None)


def _take_alarm(standing: dict[Hashable, Entry], row: Entry) -> None:
    """An alarm has a row for each thing that has happened to it, until it is both acknowledged and cleared."""
    _, number, state, *_ = row
    standing[number, state] = row
    over = [other[1] for other in standing.values() if other[2] == "cleared"][:-MOST_CLEARED_ALARMS]
    is_dropped = (number, "raised") not in standing
    if is_dropped or ((number, "acknowledged") in standing and (number, "cleared") in standing):
        over.append(number)
    for key in [(old, stage) for old in over for stage in ("raised", "acknowledged", "cleared")]:
        standing.pop(key, None)
