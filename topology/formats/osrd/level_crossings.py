"""RailJSON's level crossings. They have pedals and no link to a signal, so they become automatic ones."""

from blockpost.topology.formats.native.protection import MOST_LEVEL_CROSSINGS
from blockpost.topology.formats.native.schema import LevelCrossing
from blockpost.topology.formats.osrd import file
from blockpost.topology.formats.osrd.network import Network
from blockpost.topology.formats.osrd.notes import Names
from blockpost.topology.formats.osrd.track import Tracks

_MOST_TRACKS = 20  # of a [[level_crossing]]


def add_level_crossings(crossings: list[file.LevelCrossing], network: Network, tracks: Tracks) -> None:
    notes, document = network.notes, tracks.document
    names = Names(notes)
    for crossing in crossings:
        places = [network.locate(part.track, part.position, "level_crossings", crossing.id) for part in crossing.parts]
        found = [tracks.holding(place[0], place[1]) for place in places if place]
        crossed = list(dict.fromkeys(track.id for track in found if track))
        if not crossed:
            notes.liberty("level crossings on no track that is imported are left out", crossing.id)
        elif len(crossed) > _MOST_TRACKS:
            notes.liberty(f"level crossings over more than {_MOST_TRACKS} tracks are left out", crossing.id)
        elif len(document.level_crossing) == MOST_LEVEL_CROSSINGS:
            notes.liberty(f"level crossings after the first {MOST_LEVEL_CROSSINGS:,} are left out", crossing.id)
        else:
            notes.liberty(
                "level crossings span their sections, and close by time; their pedals and short zones are left out",
                crossing.id,
            )
            source = notes.place("level_crossings", crossing.id)
            document.level_crossing.append(LevelCrossing(id=names.give(crossing.id), tracks=crossed, source=source))
