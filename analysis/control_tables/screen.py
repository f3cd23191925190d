"""The tables as text. Names are long and many, so a row is a block of labelled lines, and no name is ever cut."""

from collections import defaultdict
from collections.abc import Iterable, Iterator

from blockpost.analysis.control_tables.points_rows import PointsRow
from blockpost.analysis.control_tables.route_rows import ANY, Lies, Locking, RouteRow

_LABEL_COLUMNS = 20

_Line = tuple[str, list[str]]  # a label and its items; it is left out if it has none


def routes_text(rows: Iterable[RouteRow], width: int) -> Iterator[str]:
    for row in rows:
        yield from _block(f"Route {row.id}", _route_lines(row), width)


def points_text(rows: Iterable[PointsRow], width: int) -> Iterator[str]:
    for row in rows:
        yield from _block(f"Points {row.id}", _points_lines(row), width)


def lie_words(lies: Lies) -> list[str]:
    return [f"{points} {position}" for points, position in lies.items()]


def aspect_conditions(row: RouteRow) -> dict[str, str]:
    """Each aspect that the signal may show, and when: "if caution or clear ahead"."""
    ahead = defaultdict(list)
    for beyond, shown in row.aspects.items():
        ahead[shown].append(beyond)
    return {shown: "" if ANY in names else f"if {' or '.join(names)} ahead" for shown, names in ahead.items()}


def aspect_words(row: RouteRow) -> list[str]:
    return [f"{shown} {condition}".strip() for shown, condition in aspect_conditions(row).items()]


def opposing_groups(row: RouteRow) -> dict[tuple[str, ...], list[str]]:
    """The opposing routes, by the sections that hold them."""
    groups = defaultdict(list)
    for other, sections in row.opposing.items():
        groups[tuple(sections)].append(other)
    return groups


def _route_lines(row: RouteRow) -> Iterator[_Line]:
    yield "Class", [row.kind, f"from {row.start}", f"to {row.end}", f"{row.path.length_m:,.0f} m"]
    yield "Sections clear", row.sections
    yield from _locking_lines(row.path, "")
    for number, overlap in enumerate(row.overlaps):
        yield "Or overlap" if number else "Overlap", _with_note(overlap.sections, f"{overlap.length_m:,.0f} m")
        yield from _locking_lines(overlap, "  ")
    if row.overlap_release_s is not None:
        yield "Overlap release", [f"{row.overlap_release_s:g} s after {row.sections[-1]} is occupied"]
    yield "Level crossings", [f"{name} ({kind})" for name, kind in row.level_crossings.items()]
    if row.approach_release_s is not None:
        yield "Approach locking", _with_note(row.approach_sections, f"for {row.approach_release_s:g} s")
    yield "Aspects", aspect_words(row)
    if row.call_on:
        yield "Call-on", [f"with {row.sections[-1]} occupied", "and no overlap"]
    for sections, others in opposing_groups(row).items():
        yield "Opposing", others
        yield "  held by", list(sections) or ["the direction of the line"]
    rest = [name for name in row.conflicts if name not in row.opposing]
    yield "Other conflicts" if row.opposing else "Conflicts", rest


def _with_note(items: list[str], note: str) -> list[str]:
    return [*items[:-1], *(f"{last} ({note})" for last in items[-1:])]


def _locking_lines(locking: Locking, indent: str) -> Iterator[_Line]:
    yield f"{indent}Points", lie_words(locking.points)
    yield f"{indent}Flank points", lie_words(locking.flank)
    yield f"{indent}Flank signals", locking.flank_signals
    yield f"{indent}Flank sections", locking.flank_sections


def _points_lines(row: PointsRow) -> Iterator[_Line]:
    yield "Paired with", [row.paired_with] if row.paired_with else []
    yield "Trap points", [f"derail when {row.trap}"] if row.trap else []
    yield "Track locking", row.sections
    for position, holders in (("Normal", row.normal), ("Reverse", row.reverse)):
        yield f"{position}, route", holders.route
        yield f"{position}, overlap", holders.overlap
        yield f"{position}, flank", holders.flank


def _block(title: str, lines: Iterable[_Line], width: int) -> Iterator[str]:
    yield title
    for label, items in lines:
        line = f"  {label}".ljust(_LABEL_COLUMNS)
        for number, item in enumerate(items, 1):
            word = item + "," * (number < len(items))
            if number > 1 and len(line) + 1 + len(word) > width:
                yield line
                line = " " * _LABEL_COLUMNS
            line += f" {word}"
        if items:
            yield line
    yield ""
