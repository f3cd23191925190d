"""Carries TS2's drawing over, if the file has all of it."""

from contextlib import suppress

from blockpost.topology.formats.native.schema import Document
from blockpost.topology.formats.ts2.track import Chain
from blockpost.topology.model.layout import Spot

SCALE = 1.6  # TS2 draws tracks 25 apart, and the panel 40
_FARTHEST = 1e6


def _spot(x: float | None, y: float | None, origin: Spot = (0, 0)) -> Spot:
    if x is None or y is None or max(abs(x), abs(y)) > _FARTHEST:
        raise LookupError
    return round(origin[0] + x * SCALE, 1), round(origin[1] + y * SCALE, 1)


def add_coordinates(chain: Chain, document: Document) -> None:
    items = chain.items
    try:
        tracks = [[_spot(item.x, item.y), _spot(item.xf, item.yf)] for item in (items[t.id] for t in document.track)]
        points = []
        for item in (items[table.id] for table in document.points):
            centre = _spot(item.x, item.y)
            ends = [_spot(x, y, centre) for x, y in ((item.xf, item.yf), (item.xn, item.yn), (item.xr, item.yr))]
            points.append((centre, ends[0], ends[1], ends[2]))
    except LookupError:
        return
    if len({spot for track in tracks for spot in track}) < 2:  # a program that wrote zeros
        return
    for track, spots in zip(document.track, tracks, strict=True):
        track.xy, track.hidden = spots, items[track.id].kind == "InvisibleLinkItem"
    for table, xy in zip(document.points, points, strict=True):
        table.xy = xy
    for station in document.station:
        place = chain.places.get(station.id)
        with suppress(LookupError):
            station.xy = _spot(place.x, place.y) if place else None
