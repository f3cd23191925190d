"""Finds trips that run coupled. A feed lists each portion as a trip of its own, at the same times."""

from collections import defaultdict
from dataclasses import replace
from itertools import groupby, pairwise

from blockpost.analysis.feed_import.journey import describe
from blockpost.topology.formats.gtfs.model import Trip
from blockpost.topology.formats.import_report import ImportReport

_Hop = tuple[str, int, str, int]


def uncoupled(trips: list[Trip], report: ImportReport) -> list[Trip]:
    """Where trips run as one train, the one with the most calls runs it. The others keep only their own parts."""
    carriers: dict[_Hop, Trip] = {}
    parts: dict[Trip, list[Trip]] = defaultdict(list)
    for trip in sorted(trips, key=lambda trip: -len(trip.calls)):
        hops = [
            (one.stop.station.name, one.departure_s, other.stop.station.name, other.arrival_s)
            for one, other in pairwise(trip.calls)
        ]
        hosts = [carriers.get(hop) for hop in hops]
        for index, host in enumerate(hosts):  # one hop in the middle of both is two trains side by side
            if host and 0 < index < len(hosts) - 1 and not (hosts[index - 1] or hosts[index + 1]):
                hosts[index] = None
        for host, grouped in groupby(range(len(hops)), key=hosts.__getitem__):
            own = list(grouped)
            calls = trip.calls[own[0] : own[-1] + 2]
            if host is None:
                carriers.update((hops[index], trip) for index in own)
                parts[trip].append(replace(trip, calls=calls, block="", onward="") if any(hosts) else trip)
            else:
                sentence = f"{describe(trip)} has the times of trip {host.id[:60]!r} from {calls[0].stop.name}"
                sentence += f" to {calls[-1].stop.name}, so there it is a portion of that trip's train."
                report.add("guessed", "coupled portions", trip.source, sentence)
    return [part for trip in trips for part in parts[trip]]
