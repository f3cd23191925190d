"""Puts the map's main and distant signals on the stretches."""

from blockpost.topology.formats.import_report import ImportReport
from blockpost.topology.formats.osm.names import Names, printable
from blockpost.topology.formats.osm.stretches import Post, Stretch, Stretches
from blockpost.topology.formats.osm.tags import signal_kind, signal_senses, usual_sense

_LEFT_OUT = {
    "deactivated": "It is out of use.",
    "other": "It is a board, a repeater or a minor signal.",
    "unknown": "Its kind is not given, unlike that of the map's main signals.",
}


def add_mapped_signals(stretches: Stretches, names: Names, report: ImportReport) -> set[int]:
    """Returns the nodes that it has reported on. A map that names no main signals may mean them by a bare tag."""
    found = [
        (stretch, index, signal_kind(vertex.tags))
        for stretch in stretches.all
        for index, vertex in enumerate(stretch.vertices[1:-1], 1)
        if vertex.tags.get("railway") == "signal"
    ]
    is_bare_main = all(kind != "main" for _, _, kind in found)
    for stretch, index, kind in found:
        if kind in ("main", "distant") or (kind == "unknown" and is_bare_main):
            _add(stretch, index, kind, names, report)
        else:
            report.add("dropped", "signals", stretch.vertices[index].source, _LEFT_OUT[kind])
    return {node for stretch, index, _ in found for node in stretch.vertices[index].nodes}


def _add(stretch: Stretch, index: int, kind: str, names: Names, report: ImportReport) -> None:
    vertex, before, after = stretch.vertices[index], stretch.sense_of(index - 1), stretch.sense_of(index)
    senses, doubt = [sense * after for sense in signal_senses(vertex.tags)], ""
    if not senses or (len(senses) == 1 and before != after):
        doubt = " The ways that meet at it run opposite ways" if senses else " Its direction is not given"
        usual = (usual_sense(stretch.segments[index].way.tags) or 0) * after
        senses = [usual or (1 if 2 * stretch.at_m[index] > stretch.length_m else -1)]
        doubt += ", so it faces " + ("the usual traffic." if usual else "trains that run to the nearer junction.")
    elif kind == "unknown":
        doubt = " Its kind is not given."
    at_m, posts = stretch.joint(stretch.at_m[index]), stretch.distants if kind == "distant" else stretch.signals
    for sense in senses:
        if not stretch.can_have_signal(at_m):
            report.add("dropped", "signals", vertex.source, "It stands at the very end of the track.")
        elif other := posts.get((at_m, sense)):
            report.add("dropped", "signals", vertex.source, f"It stands in the same place as {other.name!r}.")
        else:
            ref = printable(vertex.tags.get("ref", "").replace(">", " "), 24)
            posts[at_m, sense] = post = Post(names.give(ref) if ref else names.numbered("M"), is_mapped=True)
            if kind != "distant":
                stretch.section_ends_m.add(at_m)
            sentence = f"It is the {'distant' if kind == 'distant' else 'main'} signal {post.name!r}.{doubt}"
            report.add("guessed" if doubt else "used", "signals", vertex.source, sentence)
