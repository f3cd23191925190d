"""Pairs the points that TS2 throws together."""

from collections.abc import Iterable

from blockpost.topology.errors import Diagnostics, some
from blockpost.topology.formats.native.schema import Document
from blockpost.topology.formats.ts2.track import Chain
from blockpost.topology.model.layout import Layout


def pair_points(
    chain: Chain, layout: Layout, ways: Iterable[tuple[int, ...]], document: Document, diagnostics: Diagnostics
) -> None:
    """One end may name the other, or both each other. A pair that would bar one of the file's `ways` is left apart."""
    points = {own.id: own for own in document.points}
    named = {key: other for key in chain.joints if (other := chain.items[key].paired_ti_id)}
    opposed = set[str]()
    for way in ways if named else ():
        lies = {edge.element: edge.points[1] for index in way if (edge := layout.edges[index]).points}
        opposed.update(key for key, position in lies.items() if lies.get(named.get(key, ""), position) is not position)

    partners: dict[str, str] = {}
    apart: dict[str, list[str]] = {}  # by cause
    for key in sorted(named, key=lambda key: named.get(named[key]) != key):
        other = named[key]
        if key not in points or other not in points or other == key:
            cause = "pairs that are not two sets of points are ignored"
        elif partners.get(key) == other:
            continue
        elif key in partners or other in partners:
            cause = "points that name one end of another pair are worked by themselves"
        elif key in opposed:
            cause = "paired points that a route needs in different positions are worked one by one"
        else:
            partners |= {key: other, other: key}
            points[key].paired_with, points[other].paired_with = other, key
            continue
        apart.setdefault(cause, []).append(key)
    for cause, keys in apart.items():
        diagnostics.warn(str(chain.path), f"{cause}: items {some(keys)}")
