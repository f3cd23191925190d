"""Recordings: each node is given its input again, and any moment of a run can be pictured."""

import gzip
import shutil
import sqlite3
from contextlib import closing
from itertools import count

import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.nodes.console.recorded import Recorded
from blockpost.nodes.picture import Picture
from blockpost.nodes.results.as_run import load_as_run
from blockpost.topology.loading import load

from support import at, blockpost, event, public_file, simulate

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
    assert blockpost("run", public_file("ts2/drain.json"), "--out", tmp_path, "--seed", 2**70).returncode == 0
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
        assert list(wandering.moment(at(time)).picture.rows()) == list(direct.picture.rows())
    assert {row[2] for row in wandering.moment(at("06:20")).picture.standing["display"].values()} >= {"101"}


trains, numbers = st.sampled_from("AB"), st.integers(1, 3)
ROWS = st.one_of(
    st.tuples(st.just("offers"), trains, st.just("entry")),
    st.tuples(st.just("steps"), trains, st.just("AST.1")),
    st.tuples(st.just("display"), st.sampled_from(["step", "cancel"]), trains, st.sampled_from(["AST.1", "BEC.1"])),
    st.tuples(st.just("alarms"), numbers, st.sampled_from(["raised", "acknowledged", "cleared"])),
    st.tuples(st.just("conflicts"), st.sampled_from(["foreseen", "over"]), trains, trains),
    st.tuples(st.just("proposals"), numbers, st.sampled_from(["proposed", "stale"])),
    st.tuples(st.just("questions"), st.just("a"), numbers, st.sampled_from(["asked", "answered"])),
)


@given(st.lists(ROWS), st.lists(ROWS))
def test_a_client_that_joins_late_comes_to_the_same_picture(before, after):
    whole, late, times_ms = Picture(LAYOUT), Picture(LAYOUT), count(0, at("00:40"))
    for table, *row in before:
        whole.take(table, (next(times_ms), *row))
    for table, row in whole.rows():
        late.take(table, row)
    for (table, *row), at_ms in zip(after, times_ms, strict=False):
        whole.take(table, (at_ms, *row))
        late.take(table, (at_ms, *row))
    assert set(late.rows()) == set(whole.rows())
