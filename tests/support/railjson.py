"""Writes small RailJSON files."""

import json
from random import Random

PORTS = {
    "link": ["A", "B"],
    "point_switch": ["A", "B1", "B2"],
    "crossing": ["A1", "B1", "A2", "B2"],
    "single_slip_switch": ["A1", "B1", "A2", "B2"],
    "double_slip_switch": ["A1", "B1", "A2", "B2"],
}
WAYS = {">": "START_TO_STOP", "<": "STOP_TO_START"}


class RailJson:
    """The ends of track `t` are written `t-` (its beginning) and `t+`."""

    def __init__(self, **lengths_m):
        self.values = {"version": "3.4.12", "track_sections": []}
        for name, length_m in lengths_m.items():
            self.add("track_sections", id=name, length=length_m, slopes=[])

    def add(self, table, **values):
        listed = self.values.setdefault(table, [])
        listed.append({"id": f"{table[0]}{len(listed)}", **values})
        return self

    def switch(self, name, kind, ends, ports=None):
        ends = [{"track": end[:-1], "endpoint": "BEGIN" if end[-1] == "-" else "END"} for end in ends.split()]
        return self.add("switches", id=name, switch_type=kind, ports=dict(zip(ports or PORTS[kind], ends, strict=True)))

    def buffer(self, name, track, position):
        return self.add("buffer_stops", id=name, track=track, position=position)

    def detector(self, track, position):
        return self.add("detectors", id=f"{track}@{position}", track=track, position=position)

    def signal(self, name, track, position, way, **settings):
        logical = [{"signaling_system": "BAL", "settings": {"Nf": "true"} | settings}]
        return self.add(
            "signals", id=name, track=track, position=position, direction=WAYS[way], logical_signals=logical
        )

    def guard(self, name, track, position, way, **settings):
        """A detector, with a signal 20 m before it."""
        self.detector(track, position)
        return self.signal(name, track, position + (-20 if way == ">" else 20), way, **settings)

    def station(self, name, *parts):
        return self.add("operational_points", id=name, parts=[{"track": t, "position": m} for t, m in parts])

    def limit(self, speed_mps, track, begin, end, way="BOTH", **more):
        ranges = [{"track": track, "begin": begin, "end": end, "applicable_directions": way}]
        return self.add("speed_sections", speed_limit=speed_mps, track_ranges=ranges, **more)

    def route(self, detector, way, buffer, **groups):
        ends = {"entry_point": {"type": "Detector", "id": detector}, "exit_point": {"type": "BufferStop", "id": buffer}}
        return self.add("routes", **ends, entry_point_direction=WAYS[way], switches_directions=groups)

    def write(self, folder):
        folder.mkdir(parents=True, exist_ok=True)
        (path := folder / "infra.json").write_text(json.dumps(self.values))
        return path


def diamond(kind):
    """Two tracks from the west meet two to the east. Each has a station and a buffer stop."""
    infra = RailJson(a1=1000, a2=1000, b1=1000, b2=1000).switch("X", kind, "a1+ b1- a2+ b2-")
    for track in ("a1", "a2"):
        infra.buffer(f"end-{track}", track, 0).guard(f"s-{track}", track, 900, ">").station(track.upper(), (track, 300))
    for track in ("b1", "b2"):
        infra.buffer(f"end-{track}", track, 1000).guard(f"s-{track}", track, 100, "<")
        infra.station(track.upper(), (track, 700))
    return infra


def random_railway(seed):
    """Tracks joined anyhow by switches of every type, with anything missing or in an odd place."""
    random = Random(seed)
    lengths_m = {f"t{n}": random.choice([3, 60, 500, 1500, 4000]) for n in range(random.randint(1, 12))}
    infra, ends = RailJson(**lengths_m), [track + end for track in lengths_m for end in "-+"]
    random.shuffle(ends)
    loose = random.randint(0, 5)
    while len(ends) - len(PORTS[kind := random.choice([*PORTS, "point_switch"])]) >= loose:
        infra.switch(f"p{len(ends)}", kind, " ".join(ends.pop() for _ in PORTS[kind]))
    for end in ends:
        if random.random() < 0.7:
            infra.buffer(f"b{end}", end[:-1], lengths_m[end[:-1]] * (end[-1] == "+"))
    signalled = random.choice([0, 0.5, 0.9])
    for track, length_m in lengths_m.items():
        for position in sorted({random.choice([0, 0.1, 0.1, 0.5, 0.9, 0.9, 1]) * length_m for _ in range(4)}):
            if random.random() < 0.8:
                infra.detector(track, position)
            for way, offset_m in ((">", -20), ("<", 20)):
                if random.random() < signalled:
                    settings = {"Nf": random.choice(["true", "false"])}
                    infra.signal(f"{track}{way}{position}", track, position + offset_m, way, **settings)
        for number in range(random.choice([0, 0, 1, 1, 2])):
            infra.station(f"{track}-{number}", (track, round(random.random(), 1) * length_m))
        if random.random() < 0.03:
            infra.buffer(f"mid-{track}", track, length_m / 2)
        infra.limit(random.choice([10, 30, 50]), track, 0, random.random() * length_m)
    return infra
