"""Adds paired points, trap points and level crossings to a layout whose track is sound."""

from dataclasses import replace

from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native import schema
from blockpost.topology.model.layout import Layout, LevelCrossing, Position, indices
from blockpost.topology.model.railway_time import to_ms

MOST_LEVEL_CROSSINGS = 1000
_CLOSING_S = {"automatic": 27.0, "controlled": 25.0}


def add_protection(layout: Layout, document: schema.Document, diagnostics: Diagnostics) -> None:
    known = indices(layout.points)
    for written in document.points:
        if written.paired_with is not None:
            _pair(layout, known, written, written.paired_with, diagnostics)
        if written.trap:
            _make_trap(layout, known[written.id], written, diagnostics)
    if len(document.level_crossing) > MOST_LEVEL_CROSSINGS:
        diagnostics.error(document.source, f"has more level crossings than the limit of {MOST_LEVEL_CROSSINGS:,}")
        return
    sections = {edge.element: edge.section for edge in layout.edges} if document.level_crossing else {}
    sections = indices(layout.sections) | sections
    for crossing in document.level_crossing:
        for name in (strange := [name for name in crossing.tracks if name not in sections]):
            diagnostics.error(crossing.source, unknown("track", name, sections))
        if not strange:
            crossed = tuple(dict.fromkeys(sections[name] for name in crossing.tracks))
            closing_ms = to_ms(_CLOSING_S[crossing.kind] if crossing.closing_s is None else crossing.closing_s)
            layout.level_crossings.append(LevelCrossing(crossing.id, crossed, crossing.kind == "automatic", closing_ms))


def _pair(layout: Layout, known: dict[str, int], written: schema.Points, other: str, diagnostics: Diagnostics) -> None:
    if other not in known:
        return diagnostics.error(written.source, f"paired_with: {unknown('points', other, known)}")
    if other == written.id:
        return diagnostics.error(written.source, "is paired with itself; name the other end of the crossover")
    ends = (known[written.id], known[other])
    for end, partner in (ends, ends[::-1]):
        if (earlier := layout.points[end].partner) not in (None, partner):
            pair = f"{layout.points[end].id!r} are already paired with {layout.points[earlier].id!r}"
            return diagnostics.error(written.source, f"paired_with: points {pair}; a pair has two ends")
    for end, partner in (ends, ends[::-1]):
        layout.points[end] = replace(layout.points[end], partner=partner)
    return None


def _make_trap(layout: Layout, index: int, written: schema.Points, diagnostics: Diagnostics) -> None:
    for edge in layout.leaving[written.toe]:
        needs = layout.edges[edge].points
        if needs and needs[0] == index and _ends_at_buffer_stop(layout, edge):
            layout.points[index] = replace(layout.points[index], trapping=Position(needs[1]))
            return
    cause = "neither leg leads straight to a buffer stop, as that of trap points must"
    diagnostics.error(written.source, f"{cause}; list the end of the normal leg under buffers")


def _ends_at_buffer_stop(layout: Layout, edge: int) -> bool:
    while onward := layout.after(edge):
        edge = onward[0]
        if layout.edges[edge].points or layout.edges[edge].stopping or edge in layout.signal_before:
            return False
    return layout.edges[edge].end not in layout.boundaries
