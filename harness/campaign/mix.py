"""The faults of one seed. They come in bursts while trains are about, so that they overlap, and they all end."""

from collections.abc import Callable
from random import Random

from blockpost.nodes.base.wiring import node_wirings
from blockpost.topology.formats.native.schema import Event
from blockpost.topology.model.layout import SignalKind
from blockpost.topology.model.node_names import FIELD, MAIN
from blockpost.topology.model.railway_time import MINUTE_MS, format_time
from blockpost.topology.model.scenario import Scenario
from blockpost.topology.model.timetable import Unit

TRAINS_PER_BURST = 15
MOST_IN_A_BURST = 5
BURST_MS = 10 * MINUTE_MS  # within which its faults begin
LENGTHS_S = (1, 5, 20, 60, 180, 600)  # a fault lasts from half to the whole of one of these
DETECTION_FAULTS = ("section-stuck", "section-flickers", "section-blind")


def draw_faults(scenario: Scenario, seed: int) -> list[Event]:
    """Each seed leaves out some kinds, since a fault that is always there can hide what the others would find."""
    random = Random(f"campaign/{seed}")
    mix = _Mix(scenario, random)
    kinds: list[Callable[[], Event | None]] = [mix.kill, mix.isolate, mix.noise, mix.outage, mix.equipment, mix.train]
    kinds = random.sample(kinds, random.randint(2, len(kinds)))
    kinds += [kind for kind in (mix.wipe, mix.detection) if random.random() < 0.25]
    events = []
    for _ in range(random.randint(1, 3 + len(scenario.units) // TRAINS_PER_BURST) if scenario.units else 0):
        mix.unit = random.choice(scenario.units)
        times_ms = [call.due_ms for call in mix.unit.calls if call.due_ms is not None] + [mix.unit.entry_ms]
        start_ms = max(random.randint(min(times_ms) - BURST_MS // 2, max(times_ms)), scenario.start_ms)
        for _ in range(random.randint(1, MOST_IN_A_BURST)):
            if event := random.choice(kinds)():
                at_s, longest_s = (start_ms + random.randrange(BURST_MS)) // 1000 + 1, random.choice(LENGTHS_S)
                until_s = at_s + random.randint((longest_s + 1) // 2, longest_s)
                event.at, event.until = format_time(at_s * 1000), format_time(until_s * 1000)
                events.append((at_s, event))
    return [event for _, event in sorted(events, key=lambda timed: timed[0])]


class _Mix:
    def __init__(self, scenario: Scenario, random: Random) -> None:
        self._layout, self._random = scenario.layout, random
        self._nodes = [wiring.name for wiring in node_wirings(scenario.layout)]
        self.unit: Unit  # the one that the burst is timed by

    def kill(self) -> Event:
        return Event(kind="kill", node=self._random.choice(self._nodes))

    def wipe(self) -> Event:
        comms = [name for name in self._nodes if name not in (FIELD, MAIN)]
        return Event(kind="kill", node=self._random.choice(comms), wipe=True)

    def isolate(self) -> Event:
        return Event(kind="isolate", node=self._random.choice(self._nodes))

    def _link(self) -> Event:
        choose = self._random.choice
        area = choose([None, *self._layout.areas])
        return Event(kind="link", area=area, direction=choose([None, None, "to-centre", "to-field"]))

    def noise(self) -> Event:
        event, random = self._link(), self._random
        for key in random.sample(("loss", "duplicate", "reorder", "corrupt"), random.randint(1, 4)):
            setattr(event, key, round(random.uniform(0.01, 0.2), 2))
        event.jitter_ms = random.choice([None, None, 200, 2000])
        return event

    def outage(self) -> Event:
        event = self._link()
        event.outage = True
        return event

    def _section(self) -> str:
        return self._random.choice(self._layout.sections).id

    def equipment(self) -> Event | None:
        choose, layout = self._random.choice, self._layout
        signals = [signal.id for signal in layout.signals if signal.kind is not SignalKind.DISTANT]
        kinds = ["points-stuck", "points-undetected", "signal-stuck", "closure", "restriction"]
        match kind := choose(kinds + ["crossing-failed"] * bool(layout.level_crossings)):
            case "crossing-failed":
                return Event(kind=kind, level_crossing=choose(layout.level_crossings).id)
            case "closure":
                return Event(kind=kind, section=self._section())
            case "restriction":
                return Event(kind=kind, section=self._section(), speed_kmh=choose([20, 40, 60]))
            case "signal-stuck":
                return Event(kind=kind, signal=choose(signals)) if signals else None
        return Event(kind=kind, points=choose(layout.points).id) if layout.points else None

    def detection(self) -> Event:
        return Event(kind=self._random.choice(DETECTION_FAULTS), section=self._section())

    def train(self) -> Event:
        if self._random.random() < 0.5:
            return Event(kind="failed-train", train=self.unit.id)
        return Event(kind="slow-train", train=self.unit.id, speed_kmh=self._random.choice([20, 40, 60]))
