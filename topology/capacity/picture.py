"""Draws the interval graph as SVG: a box for each interval, and a band for each direction of travel.

Reversals join the bands almost everywhere, and as arrows would hide the rest. They are written in the boxes.
"""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from blockpost.topology.capacity.columns import Slot, arrange
from blockpost.topology.capacity.network import Interval, Network, directions
from blockpost.topology.capacity.wording import numbers, plain, width

_MARGIN = 24
_HEADING = 76
_BOX_HEIGHT = 40
_ROW = 52
_GAP = 72  # between columns
_PADDING = 8
_CELL = 8  # the width of a character, with some to spare
_SMALL_CELL = 6.8
_LEGEND = "An arrow leads to an interval that follows. Entries are green, exits blue, macro-intervals heavy."
_STYLE = """
text { font: 13px "DejaVu Sans Mono", Menlo, Consolas, monospace; fill: #1c2128; white-space: pre }
.note { font-size: 11px; fill: #4d5661 }
.title, .number { font-weight: bold }
.interval rect { fill: #f6f8fa; stroke: #6e7781 }
.entry rect { fill: #dcf5e1 }
.exit rect { fill: #dcecff }
.macro rect { stroke-width: 3 }
path { fill: none; stroke: #57606a; stroke-width: 1.2 }
marker path { fill: #57606a; stroke: none }
"""


def draw(network: Network, name: str) -> str:
    title = f"{plain(name)}: {len(network):,} intervals"
    svg = Element("svg", xmlns="http://www.w3.org/2000/svg", role="img")
    SubElement(svg, "title").text = title
    SubElement(svg, "style").text = _STYLE
    marker = _add(svg, "marker", id="head", viewBox="0 0 8 8", refX=8, refY=4, markerWidth=6, markerHeight=6)
    _add(marker, "path", d="M0 0L8 4L0 8z")
    _add(svg, "rect", width="100%", height="100%", fill="white")
    _add(svg, "text", "title", x=_MARGIN, y=_MARGIN + 8).text = title
    _add(svg, "text", "note", x=_MARGIN, y=_MARGIN + 28).text = _LEGEND

    right, top = _MARGIN + max(width(title) * _CELL, round(len(_LEGEND) * _SMALL_CELL)), _HEADING
    for members in directions(network):
        columns = arrange(network, members)
        right = max(right, _band(svg, network, columns, top))
        top += max(map(len, columns)) * _ROW + _MARGIN
    svg.attrib |= {"width": str(right + _MARGIN), "height": str(top), "viewBox": f"0 0 {right + _MARGIN} {top}"}
    indent(svg, space="")
    return tostring(svg, encoding="unicode") + "\n"


def _band(svg: Element, network: Network, columns: list[list[Slot]], top: int) -> int:
    """Returns its right edge."""
    left = _MARGIN
    for column in columns:
        right = left + max(_box_width(network, slot) for slot in column)
        for slot in column:
            middle = _middle(slot, top)
            if slot.interval is None:
                _add(svg, "path", d=f"M{left} {middle}H{right}")
            else:
                _box(svg, network[slot.interval], slot.interval, slot.closes_ring, (left, right), middle)
            for onward in slot.onward:
                bend, end = right + _GAP // 2, _middle(onward, top)
                curve = f"M{right} {middle}C{bend} {middle} {bend} {end} {right + _GAP - 8} {end}h8"
                arrow = _add(svg, "path", "link", d=curve)
                if onward.interval is not None:
                    arrow.set("marker-end", "url(#head)")
        left = right + _GAP
    return left - _GAP


def _box(svg: Element, interval: Interval, index: int, closes_ring: bool, sides: tuple[int, int], middle: int) -> None:
    left, right = sides
    kinds = {"interval": True, "entry": interval.is_entry, "exit": interval.is_exit, "macro": interval.blocks > 1}
    box = _add(svg, "g", " ".join(kind for kind, applies in kinds.items() if applies))
    _add(box, "rect", x=left, y=middle - _BOX_HEIGHT // 2, width=right - left, height=_BOX_HEIGHT, rx=4)
    number, note = str(index + 1), _note(interval, closes_ring)
    baseline = middle - 3 if note else middle + 4
    _add(box, "text", "number", x=left + _PADDING, y=baseline).text = number
    _add(box, "text", "name", x=left + _PADDING + (len(number) + 1) * _CELL, y=baseline).text = plain(interval.name)
    if note:
        _add(box, "text", "note", x=left + _PADDING, y=middle + 13).text = note


def _note(interval: Interval, closes_ring: bool) -> str:
    notes = [f"round to {numbers(interval.follows)}"] * closes_ring
    return "; ".join(notes + [f"reverses to {numbers(interval.reversals)}"] * bool(interval.reversals))


def _box_width(network: Network, slot: Slot) -> int:
    if slot.interval is None:
        return 0
    interval = network[slot.interval]
    label, note = f"{slot.interval + 1} {plain(interval.name)}", _note(interval, slot.closes_ring)
    return max(width(label) * _CELL, round(len(note) * _SMALL_CELL)) + 2 * _PADDING


def _middle(slot: Slot, top: int) -> int:
    return top + round((slot.row + 0.5) * _ROW)


def _add(parent: Element, tag: str, kind: str | None = None, **attributes: object) -> Element:
    classes = {"class": kind} if kind else {}
    return SubElement(parent, tag, classes | {key: str(value) for key, value in attributes.items()})
