"""Seeded random lines with overlaps and flank protection, whose loops are often too short for their trains."""

from random import Random

from blockpost.topology.model.railway_time import format_time

from support.scenarios import at, table

COLUMNS = "train,place,track,arrival,departure,action,stock,divides_into,joins"
LENGTHS_M = {"short": 100, "medium": 300, "long": 520}


def protected_line(folder, seed, tracks=1, has_meetings=False, overlap_m=180, driving=None):
    """With `has_meetings`, some of the trains join, divide or share a platform."""
    random = Random(seed)
    names = [f"S{n}" for n in range(random.randint(1, 3))]
    ends = ["W"] if random.random() < 0.3 else ["W", "E"]
    text = f"""format = 1
        timetable = "timetable.csv"
        boundaries = {ends}
        [settings]
        start = "05:00"
        overlap_m = {overlap_m}
        flank_protection = {str(overlap_m > 0).lower()}
        driving = "{driving or random.choice(["cab", "lineside"])}"
        aspects = {random.choice([2, 3, 4])}
        reaction_s = {random.choice([0, 4])}
        entry_delay_s = [[-120, 60, 60], [60, 1500, 40]]
    """
    for index, name in enumerate(names):
        loops_m = [random.choice([300, 320, 520]) for _ in range(random.choice([0, 1, 1, 1, 2]))]
        keys = {"mains": tracks, "length_m": random.choice([320, 520]), "traps": random.random() < 0.3}
        keys |= {"terminus": "east"} if name == names[-1] and "E" not in ends else {}
        text += table("station", id=name, loops_m=loops_m, area=f"a{index // 2}", **keys)
    places = ["W", *names, *ends[1:]]
    for start, end in zip(places, places[1:], strict=False):  # noqa: RUF007
        blocks, block_m = random.randint(1 + (end == "S2"), 3), random.randint(900, 2000)  # areas meet before S2
        keys = {"tracks": tracks, "length_m": blocks * block_m, "block_m": block_m}
        text += table("line", start=start, end=end, both_ways=tracks == 1 or random.random() < 0.7, **keys)
    for name, length_m in LENGTHS_M.items():
        rates = {"acceleration_mps2": random.uniform(0.3, 1), "braking_mps2": random.uniform(0.5, 1)}
        text += table("stock", id=name, length_m=length_m, speed_kmh=random.randint(60, 140), **rates)

    traffic, kinds = _Traffic(random, places), ["alone", *["join", "divide", "both", "share"] * has_meetings]
    for number in range(random.randint(3, 8)):
        getattr(traffic, random.choice(kinds))(f"T{number}", random.randint(0, 90))
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "timetable.csv").write_text("\n".join([COLUMNS, *traffic.rows, ""]))
    (folder / "scenario.toml").write_text(text)
    return folder / "scenario.toml"


def _clock(minutes):
    return format_time(at("06:00") + minutes * 60_000)


class _Traffic:
    """Each method adds trains that meet at one station. Times are minutes after 06:00."""

    def __init__(self, random, places):
        self.random, self.rows = random, []
        self.boundaries = [place for place in places if place in ("W", "E")]
        self.stations = [place for place in places if place not in self.boundaries]

    def _choose(self):
        """A station, the boundary that a train comes from, and the one that it goes to."""
        return self.random.choice(self.stations), *(self.random.choice(self.boundaries) for _ in range(2))

    def _call(self, number, stock, way, times, track="", divides_into=""):
        (station, origin, destination), (entry, arrival, departure) = way, times
        action = "reverse" if origin == destination else "stop"
        self.rows += [
            f"{number},{origin},,,{_clock(entry)},,{stock}",
            f"{number},{station},{track},{_clock(arrival)},{_clock(departure)},{action},,{divides_into}",
            f"{number},{destination},,{_clock(departure + 12)}",
        ]

    def _joiner(self, number, host, station, entry):
        self.rows += [
            f"{number},{self.random.choice(self.boundaries)},,,{_clock(entry)},,short",
            f"{number},{station},,{_clock(entry + 12)},,,,,{host}",
        ]

    def _portion(self, number, station, departure):
        self.rows += [
            f"{number},{station},,,{_clock(departure)},,short",
            f"{number},{self.random.choice(self.boundaries)},,{_clock(departure + 12)}",
        ]

    def alone(self, number, start):
        _, origin, destination = way = self._choose()
        stock = self.random.choice([*LENGTHS_M][: 2 if origin == destination else None])  # it must fit to reverse
        self._call(number, stock, way, (start, start + 10, start + 11))

    def join(self, number, start):
        self._call(number, "short", way := self._choose(), (start, start + 10, start + 25))
        for count in range(self.random.choice([1, 1, 2])):
            self._joiner(f"{number}j{count}", number, way[0], start + 4 + 4 * count)

    def divide(self, number, start):
        self._call(number, "short+short", way := self._choose(), (start, start + 10, start + 14), "", f"{number}p")
        self._portion(f"{number}p", way[0], start + 18)

    def both(self, number, start):
        """It is joined, and then divides."""
        self._call(number, "short", way := self._choose(), (start, start + 10, start + 22), "", f"{number}p")
        self._joiner(f"{number}j", number, way[0], start + 4)
        self._portion(f"{number}p", way[0], start + 26)

    def share(self, number, start):
        station, origin, destination = self._choose()
        onward = self.random.choice(self.boundaries)
        self._call(number, "short", (station, origin, destination), (start, start + 10, start + 24), 1)
        leaves = start + (20 if onward == origin else 28)
        self._call(f"{number}s", "short", (station, origin, onward), (start + 5, start + 15, leaves), 1)
