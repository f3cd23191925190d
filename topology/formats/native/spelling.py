"""Names as people type them and spreadsheets save them, brought back to the names that a scenario defines."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from typing import Any

from blockpost.topology.formats.native.schema import Document, Draft, Table

OTHER_TRAINS = ("continues_as", "divides_into", "joins")  # the columns that name one
_FREE_TEXT = ("source", "description", "credits", "based_on", "timetable")
_NUMBER = re.compile(r"0*(\d+?)(?:\.0)?")


def tidy(text: str) -> str:
    """One form for what looks the same: plain spaces, composed accents, and nothing invisible."""
    if text.isascii():
        return text
    return unicodedata.normalize("NFC", re.sub(r"[^\S\x00-\x9f]", " ", re.sub("[\u200b\ufeff\xad]", "", text)))


def _folded(text: str) -> str:
    return unicodedata.normalize("NFKC", tidy(text)).casefold()


def loosely(name: str) -> str:
    """What is left of a name without its case, its spacing, and the zeros that spreadsheets drop or add."""
    plain = " ".join(_folded(name).split())
    return match[1] if (match := _NUMBER.fullmatch(plain)) else plain


def as_key(text: str) -> str:
    """The key or column that a heading stands for: `Speed (km/h)` is `speed_kmh`."""
    return re.sub(r"[\W_]+", "_", _folded(text).replace("/", "")).strip("_") or text.strip()


class Spellings:
    """The names of one kind. `aliases` maps some of them to what else they are called."""

    def __init__(self, names: Iterable[str], aliases: Mapping[str, str] | None = None) -> None:
        self._names, self._aliases = set(names), aliases or {}
        self._alike: dict[str, set[str]] = defaultdict(set)

    def meant(self, name: str) -> str:
        """The only name that this can stand for, or else itself."""
        if name in self._names:
            return name
        if not self._alike:
            for known, spelling in (*zip(self._names, self._names, strict=True), *self._aliases.items()):
                self._alike[loosely(spelling)].add(known)
        alike = self._alike.get(loosely(name), set())
        return next(iter(alike)) if len(alike) == 1 else name

    def mend(self, tables: Iterable[Table], key: str) -> None:
        for table in tables:
            if (name := getattr(table, key)) is not None:
                setattr(table, key, self.meant(name))


def respell(draft: Draft) -> None:
    """Tidies every name, and spells those in the timetable, and the events' places, as the scenario does."""
    document, rows = draft.document, draft.rows
    tidied([document, *rows])
    _places(document).mend([*rows, *document.event], "place")
    Spellings(stock.id for stock in document.stock).mend(rows, "stock")
    Spellings(delay.id for delay in document.delay).mend(rows, "delay")
    trains = Spellings(row.train for row in rows)
    for column in OTHER_TRAINS:
        trains.mend(rows, column)


def names_in(document: Document) -> set[str]:
    """Those that a timetable may use, each as `loosely` leaves it."""
    names = [*document.boundaries, *(station.name or "" for station in document.station)]
    names += [table.id for kind in ("station", "entry", "stock", "delay") for table in getattr(document, kind)]
    names += [getattr(event, "train", None) or "" for event in document.event]
    return set(map(loosely, filter(None, names)))


def _places(document: Document) -> Spellings:
    places = [*(station.id for station in document.station), *document.boundaries, *(e.id for e in document.entry)]
    return Spellings(places, {station.id: station.name for station in document.station if station.name})


def tidied(value: Any) -> Any:
    """With every name in it tidy. Tables are changed in place."""
    if isinstance(value, str):
        return tidy(value)
    if isinstance(value, list | tuple):
        return type(value)(map(tidied, value))
    if isinstance(value, dict):
        return {tidy(key): inner for key, inner in value.items()}
    if isinstance(value, Table):
        for key in value.__struct_fields__:
            inner = getattr(value, key)
            if inner and key not in _FREE_TEXT and not (isinstance(inner, str) and inner.isascii()):
                setattr(value, key, tidied(inner))
    return value
