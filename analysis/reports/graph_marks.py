"""What a train graph shows besides paths: joins, divisions, shared platforms and level crossing failures."""

from collections.abc import Iterable
from statistics import fmean
from typing import Literal, NamedTuple

from blockpost.analysis.reports.associations import AssociationTimes, Kind
from blockpost.analysis.reports.graph_paths import GraphPathBuilder
from blockpost.analysis.reports.incidents import CrossingFailure
from blockpost.nodes.base.journal import DescriberStep, Timing
from blockpost.topology.model.layout import Layout


class GraphMark(NamedTuple):
    kind: Kind | Literal["failure"]
    basis: Literal["booked", "seen"]
    from_ms: int
    to_ms: int
    at_m: float
    text: str

    @property
    def is_period(self) -> bool:
        return self.kind in ("sharing", "failure")

    def is_within(self, from_ms: int, to_ms: int) -> bool:
        return self.from_ms <= to_ms and from_ms <= self.to_ms


def graph_marks(
    layout: Layout,
    builder: GraphPathBuilder,
    steps: Iterable[DescriberStep],
    timings: Iterable[Timing],
    failures: Iterable[CrossingFailure],
    now_ms: int,
) -> list[GraphMark]:
    """An association is marked where it happened, or else where it is booked."""
    line, marks = builder.line, []
    if builder.associations:
        times = AssociationTimes(steps, timings, now_ms)
        for one in builder.associations:
            if seen := times.seen(one):
                marks.append(GraphMark(one.kind, "seen", *seen, line.places_m[one.place], one.text))
            elif booked := one.booked:
                marks.append(GraphMark(one.kind, "booked", *booked, line.places_m[one.place], f"{one.text}, as booked"))
    sections = {one.id: [layout.sections[index].id for index in one.sections] for one in layout.level_crossings}
    for from_ms, name, to_ms in failures:
        if spans_m := [line.sections_m[section] for section in sections.get(name, ()) if section in line.sections_m]:
            at_m, text = fmean(map(fmean, spans_m)), f"level crossing {name} has failed"
            marks.append(
                GraphMark("failure", "seen", from_ms, max(from_ms, now_ms) if to_ms is None else to_ms, at_m, text)
            )
    return marks
