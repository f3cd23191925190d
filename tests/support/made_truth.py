"""Truth records written by hand, to show the checker what a sound field never does, and a junction for them."""

from blockpost.analysis.scoring.safety import check
from blockpost.nodes.base import truth
from blockpost.topology.formats.loading import load

from support.scenarios import table, write_scenario

ROWS = "A,W,,,06:00,,short\nA,E\nB,N,,,06:00,,short\nB,E\nC,W,,,06:10,,short\nC,E"
OVERLAP, FLANK = "settings = { overlap_m = 180 }\n", "settings = { flank_protection = true }\n"


def junction(settings="", extra="", **guard):
    """A branch joins the main line at `join`. The points `guard` can turn its trains into a spur instead.

    W --in-- H> --berth-- X> -- join -- --out-- Y> -- E
    N --branch-- B> guard --link--/
    """
    return (
        f'boundaries = ["W", "N", "E"]\nbuffers = ["end"]\n{settings}\nstation = [{{ id = "P" }}]\n'
        + table("track", id="in", start="W", end="a", length_m=500)
        + table("track", id="berth", start="a", end="b", length_m=1000, station="P", number="1")
        + table("points", id="join", toe="c", normal="b", reverse="k", length_m=50)
        + table("track", id="out", start="c", end="d", length_m=500)
        + table("track", id="away", start="d", end="E", length_m=500)
        + table("track", id="branch", start="N", end="n", length_m=500)
        + table("points", id="guard", toe="n", normal="s", reverse="m", length_m=50, **guard)
        + table("track", id="spur", start="s", end="end", length_m=200)
        + table("track", id="link", start="m", end="k", length_m=300)
        + table("signal", id="H", at="a", protects="berth")
        + table("signal", id="X", at="b", protects="join")
        + table("signal", id="Y", at="d", protects="away", overlap_m=0)
        + table("signal", id="B", at="n", protects="guard")
        + extra
    )


class MadeTruth:
    """Times are seconds. Trains start at boundaries, and brake at their full rate."""

    def __init__(self, folder, toml, rows):
        self.scenario = load(write_scenario(folder, toml, rows)).scenario
        self.layout = self.scenario.layout
        self.events = [truth.PointsMoved(0, points.id, "normal") for points in self.layout.points]

    def add(self, at_s, kind, *values):
        self.events.append(kind(round(at_s * 1000), *values))
        return self

    def points(self, at_s, position, *names):
        for name in names:
            self.add(at_s, truth.PointsMoved, name, position)
        return self

    def signal(self, at_s, name, shows="proceed"):
        return self.add(at_s, truth.SignalChanged, name, shows)

    def train(self, at_s, unit, joints, speed_mps=10.0, stop_m=None):
        """Runs by these joints at one speed, and stops at their end or after `stop_m`. Signals go to stop behind it."""
        layout, joints = self.layout, joints.split()
        stock = next(one.stock for one in self.scenario.units if one.id == unit)
        length_m, rate = stock.length_m, stock.braking_mps2
        way = [
            next(index for index in layout.leaving[start] if layout.edges[index].end == end)
            for start, end in zip(joints, joints[1:], strict=False)  # noqa: RUF007
        ]
        stop_m = stop_m or layout.length_m(way)
        braking_m = stop_m - speed_mps**2 / (2 * rate)

        def state(head_m):
            now_mps = min(speed_mps, (2 * rate * (stop_m - head_m)) ** 0.5)
            return at_s + min(head_m, braking_m) / speed_mps + (speed_mps - now_mps) / rate, now_mps

        self.add(at_s, truth.TrainChanged, unit, "appeared")
        behind, at_m = None, 0.0
        for index in way:
            edge = layout.edges[index]
            section = layout.sections[edge.section].id
            if section != behind and at_m < stop_m:
                then_s, then_mps = state(at_m)
                self.add(then_s, truth.SectionEntered, section, unit, unit, edge.element, edge.end, then_mps)
                if index in layout.signal_before:
                    self.signal(then_s, layout.signals[layout.signal_before[index]].id, "stop")
                if behind and at_m + length_m <= stop_m:
                    self.add(state(at_m + length_m)[0], truth.SectionLeft, behind, unit)
            behind, at_m = section, at_m + edge.length_m
        self.add(state(braking_m)[0], truth.SpeedReached, unit, speed_mps)
        return self.add(state(stop_m)[0], truth.SpeedReached, unit, 0.0)

    def findings(self):
        return check(self.scenario, sorted(self.events, key=lambda event: event.at_ms))

    def found(self):
        return [one.text for one in sorted(self.findings().violations, key=lambda one: one[:2])]

    def allowed(self):
        """The exceptions that were counted. There may be no violation."""
        findings = self.findings()
        assert findings.violations == []
        return {allowance.value: count for allowance, count in findings.allowances.items()}
