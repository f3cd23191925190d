"""Keeps one route from each signal to each destination, so that a station throat gives few choices to search."""

from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.importing import route_over
from blockpost.topology.formats.native.schema import Document
from blockpost.topology.model.layout import Layout, Way
from blockpost.topology.model.routes import end_of, lies_for, ways_from

_REVERSE_S = 5  # what each set of points that lies reverse counts for


def add_routes(document: Document, layout: Layout, report: ImportReport) -> None:
    """Routes are listed only for the signals that would otherwise get more."""

    def cost_s(way: tuple[int, ...]) -> float:
        edges = [layout.edges[edge] for edge in way]
        running_s = sum(edge.length_m / edge.speed_mps * (2 if edge.way is Way.WRONG else 1) for edge in edges)
        return running_s + _REVERSE_S * sum(edge.points[1] for edge in edges if edge.points)

    for written, signal in zip(document.signal, layout.signals, strict=True):
        if written.kind != "controlled":
            continue
        ways = [way for way in ways_from(layout, [(e,) for e in signal.edges]) if lies_for(layout, way) is not None]
        best: dict[str, tuple[int, ...]] = {}
        for way in sorted(ways, key=cost_s):
            best.setdefault(end_of(layout, way), way)
        if len(best) < len(ways):
            document.route += [route_over(layout, written, way) for way in best.values()]
            sentence = f"Of {len(ways)} ways from {signal.id!r}, the quickest to each of {len(best)} places is a route."
            report.add("guessed", "routes", written.source.removeprefix(f"{document.source}, "), sentence)
