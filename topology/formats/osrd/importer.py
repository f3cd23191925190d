"""Imports a RailJSON infrastructure as a native draft. Each liberty taken with the file is a warning."""

from pathlib import Path
from typing import Any

from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats.importing import check_ranges
from blockpost.topology.formats.native.schema import FORMAT, Document, Draft
from blockpost.topology.formats.native.shorthand import spell_out
from blockpost.topology.formats.native.track import build_track
from blockpost.topology.formats.osrd.file import read_infrastructure
from blockpost.topology.formats.osrd.level_crossings import add_level_crossings
from blockpost.topology.formats.osrd.lineside import survey
from blockpost.topology.formats.osrd.network import Network
from blockpost.topology.formats.osrd.notes import Notes, printable
from blockpost.topology.formats.osrd.routing import add_routes
from blockpost.topology.formats.osrd.switches import add_switches
from blockpost.topology.formats.osrd.track import Tracks

_UNUSED = ("electrifications", "catenaries", "neutral_sections")


def import_railjson(path: Path, values: dict[str, Any], diagnostics: Diagnostics) -> Draft:
    infrastructure, notes = read_infrastructure(path, values, diagnostics), Notes(path, diagnostics)
    name = printable(path.stem) or "RailJSON"
    document = Document(format=FORMAT, name=name, description="Imported from RailJSON.", source=str(path))

    network = Network(infrastructure, notes)
    tracks = Tracks(infrastructure, network, survey(infrastructure, network), document)
    add_switches(network, tracks)
    add_level_crossings(infrastructure.level_crossings, network, tracks)
    if slowest_s := max((node.switch.group_change_delay for node in network.nodes), default=0):
        document.equipment.throw_s = slowest_s
        if any(node.switch.group_change_delay != slowest_s for node in network.nodes):
            diagnostics.warn(str(path), f"all points take as long to move as the slowest, {slowest_s:g} s")
    draft = Draft(document)
    check_ranges(draft, diagnostics)

    layout = build_track(spell_out(document, diagnostics), diagnostics)
    diagnostics.raise_errors()
    add_routes(infrastructure, network, tracks, layout)
    for key in _UNUSED:
        if values.get(key):
            notes.liberty("what has no part in traffic control is left out", key)
    notes.warn()
    return draft
