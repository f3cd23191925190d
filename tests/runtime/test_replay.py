"""Recordings: each node is given its input again, and any moment of a run can be shown."""

import gzip
import shutil
import sqlite3
from contextlib import closing

import msgpack
import pytest

from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.console.recorded import Recorded
from blockpost.topology.formats.loading import load

from support.commands import blockpost
from support.marks import TS2_SAMPLE
from support.runs import simulate
from support.scenarios import at, event

LAYOUT = load("single-line").scenario.layout


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recorded")
    (folder / "events.toml").write_text(event("link", loss=0.1, corrupt=0.1, reorder=0.1))
    return simulate("single-line", folder / "run", events=folder / "events.toml").folder


@pytest.fixture
def folder(original, tmp_path):
    return shutil.copytree(original, tmp_path / "run")


def verify(folder):
    finished = blockpost("replay", folder, "--verify")
    return finished.returncode, [line.split(" (")[0] for line in finished.stdout.splitlines()], finished.stderr


def test_each_node_does_the_same_again(original):
    assert verify(original) == (0, ["field: the same", "comms-a: the same", "main: the same"], "")


def test_an_imported_railway_does_the_same_again(tmp_path):
    assert blockpost("run", TS2_SAMPLE, "--out", tmp_path, "--seed", 2**70).returncode == 0
    assert verify(tmp_path)[0] == 0


@pytest.mark.parametrize(
    ("database", "change", "node"),
    [
        ("journal", "UPDATE steps SET at_ms = at_ms + 1 WHERE rowid = 40", "main"),
        ("journal", "DELETE FROM commands WHERE id = (SELECT max(id) FROM commands)", "main"),
        ("journal", "INSERT INTO modes VALUES (1, 'manual')", "main"),
        ("truth", "UPDATE calls SET track = '9' WHERE rowid = 3", "field"),
    ],
)
def test_a_record_that_has_been_changed_is_found(folder, database, change, node):
    with closing(sqlite3.connect(folder / f"{database}.sqlite")) as connection, connection:
        connection.execute(change)
    status, verdicts, errors = verify(folder)
    assert (status, [verdict for verdict in verdicts if "differs" in verdict]) == (1, [f"{node}: differs"])
    assert errors.startswith(f"error: node {node}: at ")
    assert f"{database}.sqlite" in errors


def test_a_node_that_would_now_send_something_else_is_found(folder):
    path = folder / "inputs" / "comms-a.msgpack.gz"
    with gzip.open(path) as file:
        entries = list(msgpack.Unpacker(file))
    del entries[[n for n, entry in enumerate(entries[1:], 1) if b"set_route" in entry[3]][5]]
    path.write_bytes(gzip.compress(b"".join(map(msgpack.packb, entries))))
    status, verdicts, errors = verify(folder)
    assert (status, verdicts[1]) == (1, "comms-a: differs")
    assert "it now sends other messages" in errors


def test_a_recording_that_stops_short_is_checked_as_far_as_it_goes_and_a_damaged_one_is_refused(folder):
    path = folder / "inputs" / "comms-a.msgpack.gz"
    data = path.read_bytes()
    path.write_bytes(data[: len(data) // 2])
    assert verify(folder)[:2] == (
        0,
        ["field: the same", "comms-a: the same, as far as it was recorded", "main: the same"],
    )
    for damaged in (b"", b"not gzip", gzip.compress(msgpack.packb({"format": 2})), gzip.compress(b"\xc1")):
        path.write_bytes(damaged)
        status, _, errors = verify(folder)
        assert (status, errors.startswith(f"error: {path}: "), errors.count("\n")) == (2, True, 1)


def test_a_moment_is_the_same_however_it_is_reached(original):
    scenario = load_as_run(original).scenario
    wandering = Recorded(original, scenario)
    for time in ("09:10", "06:20", "06:21", "08:59", "07:45", "05:00", "30:00"):
        direct = Recorded(original, scenario).moment(at(time))
        assert list(wandering.moment(at(time)).snapshot.records()) == list(direct.snapshot.records())
    assert "101" in wandering.moment(at("06:20")).snapshot.berths()
