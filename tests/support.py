"""Small scenarios, and real runs of them."""

import http.client
import json
import re
import sqlite3
import subprocess
import sys
import time
from contextlib import closing, contextmanager
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from textwrap import dedent
from threading import Event
from urllib.parse import urlsplit

import pytest

from blockpost.nodes.node import Mode, Policy, Setup
from blockpost.nodes.results import exports
from blockpost.nodes.runtime.run import prepare_folder, run
from blockpost.topology.clock import parse_time
from blockpost.topology.loading import load

ROOT = Path(__file__).resolve().parents[1]
BLOCKPOST = str(Path(sys.executable).with_name("blockpost"))
PUBLIC_DATA = ROOT.parent / "shared" / "data"

STOCK = """
[[stock]]
id = "short"
length_m = 100
speed_kmh = 120
acceleration_mps2 = 0.6
braking_mps2 = 0.6

[[stock]]
id = "long"
length_m = 600
speed_kmh = 60
acceleration_mps2 = 0.2
braking_mps2 = 0.4
"""
COLUMNS = "train,place,track,arrival,departure,action,stock,continues_as,priority,speed_kmh"


def part_and_whole(until):
    """For a test of a long day: part of it, and under `make soak` the whole."""
    return pytest.mark.parametrize("until", [until, pytest.param(None, marks=pytest.mark.soak)])


def some_in_soak(quick, more):
    return [*quick, *(pytest.param(value, marks=pytest.mark.soak) for value in more)]


def public_file(name):
    """Other people's files are not part of the project, so tests that need them skip without them."""
    path = PUBLIC_DATA / name
    if not path.exists():
        pytest.skip(f"the public data file {name} is not installed")
    return path


def write_scenario(folder, toml, rows="", stock=STOCK):
    """`rows` follow COLUMNS, and may stop short."""
    folder.mkdir(parents=True, exist_ok=True)
    (folder / "timetable.csv").write_text(f"{COLUMNS}\n{dedent(rows).strip()}\n")
    path = folder / "scenario.toml"
    path.write_text(f'format = 1\ntimetable = "timetable.csv"\n{dedent(toml)}\n{stock}')
    return path


def table(kind, /, **values):
    keys = {"start": "from", "end": "to"}
    return f"\n[[{kind}]]\n" + "".join(f"{keys.get(key, key)} = {json.dumps(value)}\n" for key, value in values.items())


def event(kind, **keys):
    return table("event", kind=kind, **keys)


def typed(*lines):
    """Each line starts with its time, as HH:MM:SS."""
    return "".join(event("command", at=line[:8], text=line[9:]) for line in lines)


def corridor(stations, *, east="E", head="", **line):
    """A line from boundary W through `stations` (id -> keys) to boundary `east`, or to a terminus if that is None."""
    places = ["W", *stations, *([east] if east else [])]
    text = f"boundaries = {json.dumps(['W', east] if east else ['W'])}\n{dedent(head)}\n"
    text += "".join(table("station", id=name, **keys) for name, keys in stations.items())
    for start, end in zip(places, places[1:], strict=False):  # noqa: RUF007
        text += table("line", start=start, end=end, **{"length_m": 6000, **line})
    return text


def at(text):
    return parse_time(text)


@dataclass
class Result:
    folder: Path
    summary: dict

    @cached_property
    def occupancy(self):
        return exports.occupancy(self.folder)

    def query(self, database, sql, *arguments):
        with closing(sqlite3.connect(self.folder / f"{database}.sqlite")) as connection:
            return connection.execute(sql, arguments).fetchall()

    def visit(self, unit, section, nth=0):
        return [row for row in self.occupancy if row.unit == unit and row.section == section][nth]

    def sections(self, unit):
        return [row.section for row in self.occupancy if row.unit == unit]

    def called_ms(self, train, place):
        return self.query("truth", "SELECT at_ms FROM calls WHERE train = ? AND place = ?", train, place)[0][0]

    def state(self, kind, element, at_ms):
        """As the centre's journal has it."""
        sql = "SELECT state FROM states WHERE kind = ? AND element = ? AND at_ms <= ? ORDER BY rowid DESC LIMIT 1"
        return self.query("journal", sql, kind, element, at_ms)[0][0]

    @property
    def alarms(self):
        return self.query("journal", "SELECT kind, subject FROM alarms WHERE state = 'raised'")

    @property
    def register(self):
        """What the dispatcher typed, and the reason if it was refused."""
        sql = "SELECT verb, reason FROM commands JOIN outcomes USING (id) WHERE issuer = 'dispatcher' ORDER BY id"
        return self.query("journal", sql)

    def assert_sound(self, is_part=False):
        """Every train is done, or some if it `is_part` of a day, with no violation and no wrong step."""
        trains = self.summary["trains"]
        assert self.summary["problems"] == []
        assert 0 < trains["completed"] == trains["scheduled"] or (is_part and trains["completed"])
        return self

    def assert_whole(self, is_part=False):
        """And with every movement in the journal exactly once."""
        tracking = self.assert_sound(is_part).summary["tracking"]
        assert (tracking["wrong"], tracking["missed"], tracking["repeated"]) == (0, 0, 0)
        assert tracking["steps"] == len(self.occupancy)
        return self

    def assert_clean(self, is_part=False):
        """And with nothing asked, and no alarm but for late running."""
        summary = self.assert_whole(is_part).summary
        assert [alarm for alarm in self.alarms if not alarm[0].startswith("train-")] == []
        assert summary["tracking"]["asked"] == 0
        assert summary["telegrams"]["rejected"] == 0
        return self


def simulate(
    scenario, folder, seed=0, in_process=True, mode="auto", events=None, policy="optimise", speed=None, until=None
):
    loaded = load(scenario, events)
    folder = prepare_folder(folder, loaded.draft)
    setup = Setup(loaded.scenario, seed, until and at(until), speed, mode=Mode(mode), policy=Policy(policy))
    return Result(folder, run(setup, folder, in_process, lambda *_: None, Event()))


def blockpost(*arguments, cwd=None):
    command = [BLOCKPOST, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, timeout=280, check=False)


def eventually(condition):
    for _ in range(1200):
        if value := condition():
            return value
        time.sleep(0.05)
    pytest.fail("it never happened")


@contextmanager
def started(*arguments, env=None, cwd=None):
    """A command that runs until it is stopped. It must then have no error to report."""
    command = [BLOCKPOST, *map(str, arguments)]
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with subprocess.Popen(command, text=True, env=env, cwd=cwd, **pipes) as process:
        try:
            yield process
        finally:
            process.terminate()
            errors = process.communicate()[1]
    assert [line for line in errors.splitlines() if not line.startswith("warning: ")] == [], errors


@contextmanager
def serving(*arguments, port=0, env=None):
    """A command with a console: its address, and the process."""
    with started(*arguments, "--port", port, env=env) as process:
        yield re.search(r"http\S+", process.stdout.readline())[0], process


def fetch(address, path="/", body=None, **headers):
    with closing(http.client.HTTPConnection(urlsplit(address).netloc, timeout=60)) as connection:
        headers = {"Content-Type": "application/json"} | headers
        data = body if body is None or isinstance(body, bytes) else json.dumps(body)
        connection.request("GET" if body is None else "POST", path, data, headers)
        response = connection.getresponse()
        response.text = "" if response.status == 101 else response.read().decode()
        return response


def ask(address, path, **body):
    """The reason for a refusal, or None."""
    answer = json.loads(fetch(address, path, body).text)
    assert answer["outcome"] in ("accepted", "refused")
    return answer.get("reason")


def write_hardware(folder, *tables, name="hardware.toml"):
    (folder / name).write_text("format = 1\n" + "".join(tables))
    return folder / name


def read_result(folder):
    return Result(folder, json.loads((folder / "summary.json").read_text()))
