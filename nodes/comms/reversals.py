"""Notices a train that comes back the way it went, without having been followed to a station track."""

from blockpost.ext.tracking import UNKNOWN
from blockpost.nodes.comms.ports import Ports
from blockpost.topology.model.layout import Layout


class Reversals:
    """A train reverses only with its head in a station track, so such a train has been in the next one ahead."""

    def __init__(self, layout: Layout, ports: Ports) -> None:
        self._sections, self._ports = layout.sections, ports
        self._ways_in: dict[str, list[int]] = {}  # the ports that each train has entered by since a station track

    def enter(self, number: str, way_in: int) -> list[int]:
        """The station tracks where the train may have reversed unseen, if it has just turned back by this port."""
        if way_in == UNKNOWN:
            self.forget(number)
            return []
        ways_in = self._ways_in.setdefault(number, [])
        if way_in ^ 1 in ways_in:
            self._ways_in[number] = [way_in]
            return self._tracks_ahead(ways_in[-1])
        ways_in.append(way_in)
        return []

    def forget(self, number: str) -> None:
        self._ways_in.pop(number, None)

    def renumber(self, old: str, new: str) -> None:
        self._ways_in[new] = self._ways_in.pop(old, [])

    def _tracks_ahead(self, way_in: int) -> list[int]:
        """The first station track on each way on from a port, within the area."""
        tracks, ways_in = [], [way_in]
        for port in ways_in:
            for passage in self._ports.passages.get(port, ()):
                if self._sections[passage.section].station:
                    tracks.append(passage.section)
                elif passage.way_out ^ 1 not in ways_in:
                    ways_in.append(passage.way_out ^ 1)
        return tracks
