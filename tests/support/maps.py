"""Small maps, drawn in metres east and north, and written as the files that OpenStreetMap's tools make."""

import json
from itertools import pairwise
from math import cos, radians
from random import Random
from xml.sax.saxutils import quoteattr

MAIN = {"railway": "signal", "railway:signal:main": "DE-ESO:hp"}


class Map:
    def __init__(self):
        self.nodes, self.tags, self.ways = {}, {}, []

    def node(self, spot, **tags):
        number = self.nodes.setdefault(spot, len(self.nodes) + 1)
        self.tags.setdefault(number, {}).update(tags)
        return number

    def way(self, *spots, **tags):
        self.ways.append(([self.node(spot) for spot in spots], {"railway": "rail", **tags}))
        return self

    def signal(self, spot, direction, **tags):
        self.node(spot, **MAIN, **{"railway:signal:direction": direction}, **tags)

    def _nodes(self):
        return [(number, *position(spot), self.tags[number]) for spot, number in self.nodes.items()]

    def xml(self):
        def tags(own):
            return "".join(f"<tag k={quoteattr(key)} v={quoteattr(value)}/>" for key, value in own.items())

        lines = [f'<node id="{n}" lat="{lat}" lon="{lon}">{tags(own)}</node>' for n, lat, lon, own in self._nodes()]
        for number, (nodes, own) in enumerate(self.ways, 1):
            refs = "".join(f'<nd ref="{node}"/>' for node in nodes)
            lines.append(f'<way id="{number}">{refs}{tags(own)}</way>')
        return "\n".join(['<?xml version="1.0"?>', '<osm version="0.6">', *lines, "</osm>"]).encode()

    def overpass(self, has_geometry=False):
        places = {n: {"lat": lat, "lon": lon} for n, lat, lon, _ in self._nodes()}
        elements = [
            {"type": "way", "id": number, "nodes": nodes, "tags": own}
            | ({"geometry": [places[node] for node in nodes]} if has_geometry else {})
            for number, (nodes, own) in enumerate(self.ways, 1)
        ]
        tagged = [(n, own) for n, own in self.tags.items() if own or not has_geometry]
        elements += [{"type": "node", "id": n, **places[n], "tags": own} for n, own in tagged]
        return json.dumps({"version": 0.6, "elements": elements}).encode()

    def save(self, folder, name="line.osm"):
        (path := folder / name).write_bytes(self.xml())
        return path


def position(spot):
    return round(50 + spot[1] / 111_195, 7), round(10 + spot[0] / 111_195 / cos(radians(50)), 7)


def single_line():
    """14 km, open at both ends, with a loop at Mill and a halt at Ford."""
    drawn = Map().way(*((x, 0) for x in (0, 3000, 4400, 5000, 5400, 5800, 11_000, 14_000)), maxspeed="100")
    drawn.way((5000, 0), (5060, 5), (5400, 5), (5740, 5), (5800, 0), service="siding")
    for spot in ((5400, 0), (5400, 5)):
        drawn.node(spot, railway="stop", name="Mill")
    drawn.node((11_000, 30), railway="halt", name="Ford")
    drawn.node((3000, 0), railway="level_crossing")
    drawn.signal((4400, 0), "forward", ref="A")
    return drawn


def double_line(stations):
    """A station every 6 km, with a loop and a crossover at each end."""
    drawn, xs = Map(), [6000 * n + x for n in range(stations) for x in (0, 2000, 2080, 2200, 2600, 3000, 3100, 3180)]
    for y in (0, 5):
        drawn.way(*((x, y) for x in (*xs, 6000 * stations)), maxspeed="160")
    for n, x in enumerate(range(0, 6000 * stations, 6000)):
        drawn.way((x + 2000, 0), (x + 2080, 5), service="crossover")
        drawn.way((x + 3100, 5), (x + 3180, 0), service="crossover")
        drawn.way((x + 2200, 0), (x + 2260, -5), (x + 2940, -5), (x + 3000, 0), service="siding")
        drawn.node((x + 2600, 20), railway="station", name=f"Town {n + 1}")
    return drawn


def tangle(seed):
    """Ways that wander over a lattice, with tags strewn at random. No railway is as bad."""
    random, drawn = Random(seed), Map()
    along, across = random.choice([(300, 20), (40, 5), (900, 700), (0.5, 0.1), (2000, 40), (8, 1)])
    for _ in range(random.randint(1, 14)):
        x, y, way, spots = random.randrange(7), random.randrange(4), 1, []
        for _ in range(random.randint(2, 9)):
            spots.append((x * along, y * across))
            way *= -1 if random.random() < 0.15 else 1
            x, y = x + way * (random.random() < 0.9), y + random.choice((-1, 0, 0, 1))
        middles = [((a[0] + b[0]) / 2, (a[1] + b[1]) / 2) for a, b in pairwise(spots)]
        spots = [spot for pair in zip(spots, middles, strict=False) for spot in pair] + spots[-1:]
        drawn.way(*spots, **random.choice([{}, {"service": "yard"}, {"maxspeed": "200"}, {"oneway": "yes"}]))
    for spot in random.sample(list(drawn.nodes), len(drawn.nodes) // 3):
        kind = random.choice(["signal"] * 3 + ["stop", "level_crossing", "switch", "buffer_stop", "railway_crossing"])
        if kind == "signal":
            drawn.signal(spot, random.choice(["forward", "backward", "both", ""]), ref=random.choice(["A", "S1", "T2"]))
        else:
            drawn.node(spot, railway=kind, name=random.choice(["", "One", "east 1", "j1"]), ref=random.choice("1.A"))
    return drawn
