"""The TS2 importer, on small files made here and on public ones."""

import json
import re

import pytest

from blockpost.topology.errors import InputError
from blockpost.topology.loading import load
from blockpost.topology.native.folder import write_draft

from support import at, blockpost, public_file, read_result, simulate


class Ts2:
    """Writes TS2 files. In a chain, `x>` and `<x` are signals facing right and left, `|x` a buffer stop."""

    def __init__(self, start="06:00:00"):
        self.items, self.routes, self.services, self.trains = {}, {}, {}, []
        self.start = start

    def chain(self, text):
        """Points are `p1.toe`, `p1.normal` or `p1.reverse` at a chain's end; tracks are `name:length[:place:track]`."""
        ends = []
        for word in text.split():
            key, sides = word.strip("<>|").split(":")[0].split(".")[0], ["previousTiId", "nextTiId"]
            if "." in word:
                item = {"__type__": "PointsItem"}
                sides = [
                    {"toe": "previousTiId", "normal": "nextTiId", "reverse": "reverseTiId"}[word.split(".")[1]]
                ] * 2
            elif ":" in word:
                _, length, place, track = [*word.split(":"), None, None][:4]
                item = {"__type__": "LineItem", "realLength": float(length), "placeCode": place, "trackCode": track}
            elif key != word:
                item = {"__type__": "SignalItem", "signalType": "BUFFER" if "|" in word else "UK_3_ASPECTS"}
                sides = sides[::-1] if word[0] == "<" else sides
            else:
                item, sides = {"__type__": "EndItem"}, ["previousTiId"] * 2
            self.items.setdefault(key, item)
            ends.append((key, *sides))
        for (left, _, onward), (right, back, _) in zip(ends, ends[1:], strict=False):  # noqa: RUF007
            self.items[left][onward], self.items[right][back] = right, left
        return self

    def route(self, begin, end, **directions):
        self.routes[str(len(self.routes))] = {"beginSignal": begin, "endSignal": end, "directions": directions}

    def service(self, code, *lines, then=None, reverse=False):
        keys = ("placeCode", "trackCode", "mustStop", "scheduledArrivalTime", "scheduledDepartureTime")
        actions = [{"actionCode": "SET_SERVICE", "actionParam": then}] * bool(then) + [
            {"actionCode": "REVERSE"}
        ] * reverse
        self.services[code] = {"lines": [dict(zip(keys, line, strict=False)) for line in lines], "postActions": actions}

    def train(self, code, time, item, previous, position=0):
        self.services.setdefault(code, {})
        head = {"trackItem": item, "previousTI": previous, "positionOnTI": position}
        self.trains.append({"serviceCode": code, "trainTypeCode": "T", "appearTime": time, "trainHead": head})

    def write(self, folder):
        content = {
            "options": {
                "version": "0.7",
                "currentTime": self.start,
                "defaultMaxSpeed": 25,
                "defaultMinimumStopTime": 30,
            },
            "trackItems": self.items,
            "routes": self.routes,
            "services": self.services,
            "trains": self.trains,
            "trainTypes": {"T": {"length": 100, "maxSpeed": 30, "stdAccel": 0.5, "stdBraking": 0.5}},
        }
        (path := folder / "simulation.json").write_text(json.dumps(content))
        return path


def loop_line(**options):
    ts2 = Ts2(**options).chain("W w1:2000 a> <b w2:2000 home> p1.toe")
    ts2.chain("p1.normal <x1 main:400:S:1 y1> p2.normal").chain("p1.reverse <x2 loop:400:S:2 y2> p2.reverse")
    ts2.chain("p2.toe <emoh e2:2000 c> <d e1:2000 E")
    for track in (1, 2):
        ts2.route("home", f"y{track}", p1=track - 1)
        ts2.route("emoh", f"x{track}", p2=track - 1)
        ts2.route(f"y{track}", "c")
        ts2.route(f"x{track}", "b")
    return ts2


def test_times_after_midnight_belong_to_the_next_day(tmp_path):
    ts2 = loop_line(start="23:50:00")
    ts2.service("east", ("S", "2", True, "23:59:00", "00:02:00"))
    ts2.service("west", ("S", "1", True, "00:05:00", "00:06:00"))
    ts2.train("east", "23:55:00", "w1", "W")
    ts2.train("west", "00:01:00", "e1", "E")
    result = simulate(ts2.write(tmp_path), tmp_path / "run").assert_clean()
    assert result.visit("east", "loop").leave_ms == at("24:02")
    assert result.visit("west", "e1").enter_ms > at("24:01")
    assert result.summary["delay_s"]["max"] < 600


def test_a_train_reverses_continues_and_is_stabled(tmp_path):
    ts2 = Ts2().chain("W a:1000:A:1 s> b:1000 c:200:B:1 |z Z")
    ts2.route("s", "z")
    ts2.service("in", ("B", "1", True, "06:05:00", "06:06:00"), then="out", reverse=True)
    ts2.service("out", ("B", "9", True, "", "06:10:00"), ("Nowhere", "", False), ("A", "1", True, "06:15:00", ""))
    ts2.train("in", "06:01:00", "a", "W")
    path = ts2.write(tmp_path)
    result = simulate(path, tmp_path / "run").assert_clean()
    assert [(row.train, row.section) for row in result.occupancy] == [("in", "a"), ("in", "b"), ("out", "a")]
    assert result.occupancy[-1].leave_ms == result.called_ms("out", "A") + 120_000
    warnings = "\n".join(load(path).warnings)
    for liberty in (
        "one is added",
        "has no track '9'",
        "'Nowhere' are left out",
        "stabled after 120 s",
        "no departure time",
    ):
        assert liberty in warnings


def test_a_file_of_version_0_6_loads_as_its_0_7_twin(tmp_path):
    ts2 = Ts2().chain("1 2:1000:A:1 3> 4:1000 <5 6:200:B:1 |7 8")
    ts2.route("3", "7")
    ts2.service("in", ("B", "1", True, "06:05:00", "06:06:00"), then="out", reverse=True)
    ts2.service("out", ("A", "1", False, "06:15:00", ""))
    ts2.train("in", "06:01:00", "2", "1")
    ts2.trains[0]["initialDelay"] = [[-10, 20, 90], [20, 60, 10]]
    path = ts2.write(tmp_path)
    new = load(path).scenario

    text = re.sub(r': "(\d)"', r": \1", path.read_text()).replace("true", "1").replace("false", '""')
    old = json.loads(text)
    old["options"].update(version=0.6, defaultMaxSpeed="25", defaultMinimumStopTime="30")
    old["trains"][0]["initialDelay"] = "[(-10,20,90),(20,60,10)]"
    for code, onward in (("in", "out"), ("out", "")):
        del old["services"][code]["postActions"]
        old["services"][code].update(nextServiceCode=onward, autoReverse=int(bool(onward)))
    path.write_text(json.dumps(old))
    assert load(path).scenario == new
    assert [call.action.value for call in new.units[0].calls] == ["reverse", "pass", "leave"]


def test_a_layout_with_no_trains_and_no_signals_loads(tmp_path):
    ts2 = Ts2().chain("W a:1000 p.toe").chain("p.normal b:500 E").chain("p.reverse d:200 F")
    scenario = load(ts2.write(tmp_path)).scenario
    assert (len(scenario.layout.sections), scenario.layout.signals, scenario.units) == (4, [], ())


def test_the_public_zip_container_runs_to_the_end(tmp_path):
    simulate(public_file("ts2/signal-test.ts2"), tmp_path).assert_clean()


def test_trains_that_start_head_on_end_the_run_and_say_who_waits_for_whom(tmp_path):
    ts2 = loop_line()
    ts2.train("east", "05:00:00", "w1", "W", 1500)
    ts2.train("west", "05:00:00", "w2", "home", 500)
    ts2.train("free", "06:05:00", "e1", "E")
    ts2.service("free", ("S", "1", True))
    finished = blockpost("run", ts2.write(tmp_path), "--out", tmp_path / "run")
    assert finished.returncode == 1
    assert "train east waits in section w1 at signal a for train west in section w2" in finished.stderr
    assert "train west waits in section w2 at signal b for train east in section w1" in finished.stderr
    assert read_result(tmp_path / "run").summary["trains"] == {"scheduled": 3, "completed": 1, "stuck": 2}
    assert "east,east,w1,21600.000,\n" in blockpost("export", tmp_path / "run", "occupancy").stdout


def test_a_stop_that_no_route_reaches_leaves_its_train_stuck(tmp_path):
    ts2 = Ts2().chain("W a:1000 s> p.toe").chain("p.normal b:500 t> c:500 E").chain("p.reverse d:200:D:1 |z Z")
    ts2.route("s", "t")
    ts2.service("1", ("D", "1", True))
    ts2.train("1", "06:01:00", "a", "W")
    summary = simulate(ts2.write(tmp_path), tmp_path / "run").summary
    assert summary["problems"] == ["train 1 waits in section a at signal s: no routes lead on to D"]


def test_a_passing_line_that_no_route_reaches_is_left_out(tmp_path):
    ts2 = Ts2().chain("W a:1000 s> p.toe").chain("p.normal b:500 t> c:500 E").chain("p.reverse d:200:D:1 |z Z")
    ts2.route("s", "t")
    ts2.service("1", ("D", "1", False))
    ts2.train("1", "06:01:00", "a", "W")
    simulate(ts2.write(tmp_path), tmp_path / "run").assert_clean()


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda ts2: ts2.items["w1"].update(nextTiId="gone"), "item 'w1': is linked to 'gone'"),
        (lambda ts2: ts2.items["w1"].update(realLength="long"), "trackItems 'w1': expected a number"),
        (lambda ts2: ts2.trains[0].update(trainTypeCode="X"), "train 1: unknown stock 'X'"),
        (lambda ts2: ts2.trains[0].update(appearTime="noon"), "train 1: 'noon' is not a time"),
        (lambda ts2: ts2.trains[0].update(serviceCode="nil"), "train 1: unknown service 'nil'"),
        (lambda ts2: ts2.trains[0]["trainHead"].update(previousTI="E"), "train 1: its head is on 'w1'"),
    ],
)
def test_a_damaged_file_is_refused_with_the_place(tmp_path, damage, cause):
    ts2 = loop_line()
    ts2.train("east", "06:00:00", "w1", "W")
    damage(ts2)
    with pytest.raises(InputError, match=cause):
        load(ts2.write(tmp_path))


@pytest.mark.parametrize("seed", [1, *(pytest.param(seed, marks=pytest.mark.soak) for seed in (2, 3))])
@pytest.mark.parametrize(
    ("name", "trains"), [("drain", 3), ("drain-0.6", 3), ("gretz-armainvilliers", 43), ("demo", 2)]
)
def test_public_layouts_run_to_the_end(tmp_path, name, trains, seed):
    result = simulate(public_file(f"ts2/{name}.json"), tmp_path, seed).assert_clean()
    assert result.summary["trains"]["completed"] == trains


def test_liverpool_street_runs_through_the_morning(tmp_path):
    result = simulate(public_file("ts2/liverpool-st.json"), tmp_path, 1, until="08:00").assert_sound(is_part=True)
    assert result.summary["trains"]["completed"] > 70


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(1, 11))
def test_liverpool_street_runs_a_whole_day(tmp_path, seed):
    result = simulate(public_file("ts2/liverpool-st.json"), tmp_path, seed).assert_clean()
    assert result.summary["trains"]["completed"] == 692


def test_an_imported_copy_runs_exactly_as_the_original(tmp_path):
    original = public_file("ts2/gretz-armainvilliers.json")
    copy = write_draft(load(original).draft, tmp_path / "copy")
    assert (
        simulate(copy, tmp_path / "a", 5).summary["digest"] == simulate(original, tmp_path / "b", 5).summary["digest"]
    )
