"""Random layouts for the interlocking, with trains, faults, and a signaller who works the panel at random."""

import json
from random import Random

from blockpost.nodes.field.node import FieldNode
from blockpost.runtime.config import RunConfig
from blockpost.topology.formats.loading import load
from blockpost.topology.model.layout import Position, SignalKind
from blockpost.topology.model.railway_time import format_time

from support.field import FieldRun
from support.scenarios import at, event, table, write_scenario

START_MS, LENGTH_MS = at("06:00"), 25 * 60_000
STOCK = "".join(
    table("stock", id=name, length_m=length_m, speed_kmh=kmh, acceleration_mps2=rate, braking_mps2=rate + 0.1)
    for name, length_m, kmh, rate in (("short", 60, 120, 0.7), ("medium", 200, 140, 0.5), ("long", 550, 70, 0.2))
)


class _Builder:
    """Lays up to three parallel lines from west to east, one feature at a time."""

    def __init__(self, random):
        self.random, self.tables, self.count = random, [], 0
        self.boundaries = [f"W{line}" for line in range(random.randint(1, 3))]
        self.ends, self.last = [*self.boundaries], {}  # each line's joint so far, and the track that ends there
        self.buffers, self.stations = [], []
        self.directions = [random.choice(["either", "either", "either", "only"]) for _ in self.ends]
        for line in range(len(self.ends)):
            self.block(line, 0)
        features = [self.block, self.platform, self.siding, self.loop, self.level_crossing]
        features += [self.crossover, self.crossover, self.diamond] * (len(self.ends) > 1)
        for _ in range(random.randint(2, 8)):
            random.choice(features)(random.randrange(len(self.ends)))
        for line in range(len(self.ends)):
            self.block(line, 0)
            (self.boundaries if line == 0 or random.random() < 0.8 else self.buffers).append(self.ends[line])

    def name(self, kind):
        self.count += 1
        return f"{kind}{self.count}"

    def add(self, kind, /, **keys):
        self.tables.append(table(kind, **{key: value for key, value in keys.items() if value is not None}))

    def track(self, line, length_m=None, start=None, **keys):
        name, end = self.name("t"), self.name("j")
        length_m = length_m or self.random.choice([30, 90, 200, 400, 900])
        kmh = self.random.choice([None, None, None, 60])
        direction = self.directions[line]
        self.add("track", id=name, start=start or self.ends[line], end=end, length_m=length_m, speed_kmh=kmh, **keys)
        self.tables[-1] += f'direction = "{direction}"\n'
        if start is None:
            self.ends[line] = end
        self.last[end] = name
        return name, end

    def signal(self, joint, protects, kind="controlled", chance=0.75):
        if self.random.random() < chance:
            overlap_m = self.random.choice([None] * 5 + [0, 50, 400])
            self.add("signal", id=self.name("s"), at=joint, protects=protects, kind=kind, overlap_m=overlap_m)

    def controlled(self):
        return self.random.choice(["controlled"] * 9 + ["shunting"])

    def block(self, line, least=1):
        """Plain track between two pairs of controlled signals, with automatic ones on the way."""
        joint = self.ends[line]
        first, _ = self.track(line)
        if joint in self.last:
            self.signal(joint, self.last[joint], chance=1)
        for _ in range(self.random.randint(least, 2)):
            joint = self.ends[line]
            first, _ = self.track(line)
            self.signal(joint, first, "automatic")
            self.signal(joint, self.last[joint], "automatic")
        joint = self.ends[line]
        self.signal(joint, self.track(line)[0], chance=1)

    def between_signals(self, line, **keys):
        """A track with a signal at each end, for leaving it."""
        self.track(line, 30)
        joint = self.ends[line]
        name, end = self.track(line, **keys)
        self.signal(joint, self.last[joint], self.controlled())
        self.signal(end, self.track(line, 30)[0], self.controlled())
        return name

    def platform(self, line):
        self.stations.append(station := self.name("S"))
        self.add("station", id=station)
        self.between_signals(line, length_m=self.random.choice([150, 300, 600]), station=station, number="1")

    def level_crossing(self, line):
        kind = self.random.choice(["automatic", "controlled"])
        self.add("level_crossing", id=self.name("x"), tracks=[self.track(line, 30)[0]], kind=kind)

    def points(self, line, is_facing, other, **keys):
        name, start, end = keys.pop("id", None) or self.name("p"), self.ends[line], self.name("j")
        toe, normal = (start, end) if is_facing else (end, start)
        self.add("points", id=name, toe=toe, normal=normal, reverse=other, reverse_speed_kmh=40, **keys)
        self.ends[line], self.last[end] = end, name
        return name

    def crossover(self, line):
        other = (line + 1) % len(self.ends)
        joint, section = self.name("j"), self.random.choice([None, None, None, self.name("c")])
        first = self.points(line, True, joint, section=section)
        self.points(other, False, joint, section=section, paired_with=self.random.choice([None, first]))

    def diamond(self, line):
        other, name = (line + 1) % len(self.ends), self.name("d")
        ends = self.name("j"), self.name("j")
        first, second = [self.ends[line], ends[0]], [self.ends[other], ends[1]]
        self.add("crossing", id=name, first=first, second=second, slips=self.random.choice([0, 0, 1, 2]))
        self.ends[other], self.ends[line] = ends
        self.track(line, 30)
        self.track(other, 30)

    def siding(self, line):
        """It trails in, perhaps over trap points."""
        self.buffers.append(buffer := self.name("j"))
        _, joint = self.track(line, 300, start=buffer)
        onward, end = self.name("p"), self.name("j")
        if self.random.random() < 0.7:
            self.buffers.append(spur := self.name("j"))
            self.add("points", id=onward, toe=joint, normal=spur, reverse=end, trap=self.random.random() < 0.6)
        else:
            onward, end = self.track(line, 30, start=joint)
        self.signal(joint, onward, self.controlled())
        self.points(line, False, end)

    def loop(self, line):
        west = self.points(line, True, start := self.name("j"))
        main_start, station = self.ends[line], self.name("S")
        self.stations.append(station)
        self.add("station", id=station)
        length_m = self.random.choice([100, 300, 700])
        _, main_end = self.track(line, length_m, station=station, number="1")
        _, end = self.track(line, length_m, start=start, station=station, number="2")
        east = self.points(line, False, end)
        for joint, protects in ((main_start, west), (start, west), (main_end, east), (end, east)):
            self.signal(joint, protects, chance=0.9)


def _settings(random):
    values = {
        "start": "06:00",
        "overlap_m": random.choice([0, 50, 180, 180, 400]),
        "flank_protection": random.random() < 0.7,
        "driving": random.choice(["cab", "lineside"]),
        "aspects": random.randint(2, 4),
        "reaction_s": random.choice([0, 0, 5]),
        "permissive": random.random() < 0.2,
    }
    times = {"release_s": random.choice([0, 0, 3]), "emergency_release_s": random.choice([0, 120])}
    lines = ["[settings]", *(f"{key} = {json.dumps(value)}" for key, value in values.items())]
    return "\n".join([*lines, "[equipment]", *(f"{key} = {value}" for key, value in times.items())]) + "\n"


def _rows(random, builder):
    rows = []
    entries = [name for name in builder.boundaries if name.startswith("W") or "only" not in builder.directions]
    for number in range(random.randint(2, 8)):
        due, stock = format_time(START_MS + random.randrange(600) * 1000), random.choice(["short", "medium", "long"])
        rows.append(f"T{number},{random.choice(entries)},,,{due},,{stock},,,{random.choice([0, 100])}")
        if builder.stations and random.random() < 0.6:
            action = random.choice(["stop", "stop", "reverse"])
            rows.append(f"T{number},{random.choice(builder.stations)},,,,{action}")
            rows += [f"T{number},{random.choice(builder.boundaries)}"] * (random.random() < 0.8)
    return "\n".join(rows)


def _faults(random, scenario):
    layout, text = scenario.layout, ""
    signals = [signal for signal in layout.signals if signal.kind is not SignalKind.DISTANT]
    kinds = dict.fromkeys(["section-stuck", "section-flickers", "closure"], ("section", layout.sections))
    kinds |= dict.fromkeys(["points-stuck", "points-undetected"], ("points", layout.points))
    kinds |= dict.fromkeys(["signal-stuck", "hold"], ("signal", signals))
    kinds |= {"crossing-failed": ("level_crossing", layout.level_crossings), "failed-train": ("train", scenario.units)}
    for _ in range(random.randint(0, 10)):
        key, elements = kinds[kind := random.choice([*kinds])]
        if elements:
            at_ms = START_MS + random.randrange(LENGTH_MS // 1000) * 1000
            until_ms = at_ms + random.choice([1, 5, 30, 200]) * 1000
            text += event(kind, at=format_time(at_ms), until=format_time(until_ms), **{key: random.choice(elements).id})
    if random.random() < 0.3:
        # It is there from the start: a section that fails under a train's tail looks just like the train leaving it.
        name = random.choice(layout.sections).id
        text += event("section-undetected", section=name) * (f'"{name}"' not in text)
    return text


def _command(random, node):
    layout, interlocking = node.railway.layout, node.railway.interlocking
    routes = [index for index, route in enumerate(layout.routes) if not route.automatic]
    offered = {signal for signal, entry in node.entries.items() if entry.offered}
    wanted = offered | {train.authority.signal for train in node.trains if train.authority.beneath}
    wanted |= {layout.routes[route].next_signal for route in node.railway.signals.route if route is not None}
    useful = [index for index in routes if layout.routes[index].signal in wanted] or routes
    luck = random.random()
    if luck < 0.65:
        route = random.choice(useful if luck < 0.55 else routes)
        if not layout.signals[signal := layout.routes[route].signal].is_entry or signal in offered:
            interlocking.set_route(route, any_path=random.random() < 0.3)
    elif luck < 0.7:
        interlocking.call_on(random.choice(useful))
    elif luck < 0.93:
        interlocking.cancel_route(random.choice(routes))
    elif layout.points:
        interlocking.throw_points(random.randrange(len(layout.points)), random.choice(list(Position)))


def _change_of_mind(random, node):
    """Takes a route away from a train that counts on it, and then tries every second to move its points."""
    layout, interlocking = node.railway.layout, node.railway.interlocking
    taken = [accepted.route for train in node.trains for accepted in train.authority.accepted if accepted.route.points]
    if taken and (route := random.choice(taken)) in layout.routes:
        interlocking.cancel_route(layout.routes.index(route))
        for _ in range(10):
            yield 1000
            for points, position in route.points:
                interlocking.throw_points(points, Position(not position))


def _work_panel(random, node):
    """Yields each pause, in milliseconds."""
    while True:
        yield random.choice([0, 300, 1000, 3000, 10_000])
        _command(random, node)
        if random.random() < 0.05:
            yield from _change_of_mind(random, node)


def random_scenario(folder, random):
    """Its trains need not have a path, nor get to the end of one."""
    builder = _Builder(random)
    toml = f"boundaries = {json.dumps(builder.boundaries)}\nbuffers = {json.dumps(builder.buffers)}\n"
    toml += _settings(random) + "".join(builder.tables)
    rows = _rows(random, builder)
    toml += _faults(random, load(write_scenario(folder, toml, rows, STOCK), was_run=True).scenario)
    return load(write_scenario(folder, toml, rows, STOCK), was_run=True).scenario


def run_random_layout(folder, seed, node_type=None):
    random = Random(seed)
    scenario = random_scenario(folder, random)
    node, now_ms = (node_type or FieldNode)(RunConfig(scenario).for_field()), START_MS
    pauses_ms = _work_panel(random, node)
    while now_ms < START_MS + LENGTH_MS:
        now_ms += next(pauses_ms)
        while (due_ms := node.due_ms()) <= now_ms:
            node.wake(due_ms)
        node.wake(now_ms)
    return FieldRun(scenario, node)
