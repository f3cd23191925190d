"""What earlier releases stored still opens, and the programs written against them still run.

`releases/` has a run and a half-finished deployment, as release 0.1.0 wrote them.
"""

import gzip
import json
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import msgpack
import pytest

from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.analysis.run_folder.databases import JOURNAL, TRUTH
from blockpost.console.recorded import Recorded
from blockpost.runtime.links.carrier import free_ports

from support.commands import blockpost, fetch, serving
from support.hosts import NODES, Nodes
from support.runs import read_result
from support.scenarios import at

RELEASES = Path(__file__).with_name("releases")


@pytest.fixture
def run(tmp_path):
    shutil.unpack_archive(RELEASES / "0.1.0-run.tar.xz", tmp_path)
    return tmp_path / "run"


@pytest.fixture
def deployment(tmp_path):
    shutil.unpack_archive(RELEASES / "0.1.0-deployment.tar.xz", tmp_path)
    path, ports = tmp_path / "deployment/deployment.toml", iter(free_ports(len(NODES)))
    path.write_text(re.sub(r"port = \d+", lambda _: f"port = {next(ports)}", path.read_text()))
    return path


def rows(folder, database=JOURNAL):
    with database.open(folder) as connection:
        return {table: connection.execute(f"SELECT * FROM {table}").fetchall() for table in database.schema.tables}


def behave_differently(folder, node):
    """Changes what the recording says that the node had sent, which is how a later change of behaviour shows."""
    path = folder / "inputs" / f"{node}.msgpack.gz"
    with gzip.open(path) as file:
        header, *inputs = msgpack.Unpacker(file)
    for given in inputs[len(inputs) // 2 :]:
        given[0] ^= 1
    path.write_bytes(gzip.compress(b"".join(map(msgpack.packb, [header, *inputs]))))


def test_an_old_run_gives_the_same_exports_and_documents(run):
    for table in ("occupancy", "tracking", "graph"):
        assert blockpost("export", run, table).stdout == (run.parent / "exports" / table).read_text()
    documents = {path.name: path.read_bytes() for path in (run / "documents").iterdir()}
    shutil.rmtree(run / "documents")
    assert blockpost("report", run).returncode == 0
    assert {name: (run / "documents" / name).read_bytes() for name in documents} == documents


def test_every_row_of_an_old_run_is_a_known_record_and_new_databases_have_the_same_tables(run, tmp_path):
    assert JOURNAL.digest(run) == read_result(run).summary["digest"]
    for database in (JOURNAL, TRUTH):
        database.create(tmp_path)
        with database.open(run) as old, database.open(tmp_path) as new:
            query = "SELECT name, sql FROM sqlite_master"
            assert set(old.execute(query)) <= set(new.execute(query))
            for table, stored in rows(run, database).items():
                assert stored == [database.schema.row(record) for record in database.read_table(old, table)]
                assert bool(stored) != database.schema.tables[table].is_later


def test_an_old_run_is_replayed_in_the_console(run):
    snapshot = Recorded(run, load_as_run(run).scenario).moment(at("06:15")).snapshot
    assert snapshot.berths().keys() == {"express", "goods"}
    with serving("replay", run) as (address, _):
        assert json.loads(fetch(address, "/railway").text)["name"] == "two-areas"


def test_verifying_an_old_run_names_its_release_and_where_it_differs_the_journal_stays_whole(run):
    """After its restart at 06:26, that release's main made a forecast from stale news. This one does not."""
    before, done = rows(run), blockpost("replay", run, "--verify")
    verdicts = re.findall(r"(\S+): (the same|differs) .*recorded by Blockpost 0\.1\.0", done.stdout)
    assert (done.returncode, dict(verdicts)) == (1, dict.fromkeys(NODES, "the same") | {"main": "differs"})
    assert re.fullmatch(r"error: node main: at 06:2.*by Blockpost 0\.1\.0 .*journal still opens\n", done.stderr)
    assert (rows(run), blockpost("report", run).returncode) == (before, 0)


@pytest.mark.parametrize(
    ("changed", "said"),
    [
        (None, dict.fromkeys(NODES, "resumed, from") | {"field": "simulating its day again.*resumed, from"}),
        pytest.param(
            "main",
            {"field": "resumed, from", "main": r"0\.1\.0 .*starting from its journal.*running on its journal"},
            marks=pytest.mark.soak,
        ),
        pytest.param(
            "field",
            {"field": r"0\.1\.0 .*simulating its day again", "main": "starting from its journal"},
            marks=pytest.mark.soak,
        ),
        pytest.param("comms-west", {"comms-west": r"0\.1\.0 .*starting without it"}, marks=pytest.mark.soak),
    ],
)
def test_an_old_deployment_finishes_its_day_in_the_same_journal(deployment, changed, said):
    (folder,) = (deployment.parent / "runs").glob("deployment-*")
    before = rows(folder)
    if changed:
        behave_differently(folder, changed)
    with Nodes(deployment) as nodes:
        processes = {name: nodes.start(name) for name in NODES}
        assert [process.wait() for process in processes.values()] == [0] * len(NODES)
        for name, words in said.items():
            assert re.search(words, processes[name].said(), re.DOTALL), name
    result = read_result(folder).assert_sound()
    assert {table: stored[: len(before[table])] for table, stored in rows(folder).items()} == before
    assert not [subject for kind, subject in result.alarms if kind == "train-late"]
    with closing(sqlite3.connect(folder / JOURNAL.file)) as journal:
        for numbered in ("commands", "alarms WHERE state = 'raised'"):
            assert journal.execute(f"SELECT count(*) - count(DISTINCT id) FROM {numbered}").fetchone() == (0,)
    assert blockpost("replay", folder, "--verify").returncode == 0
    assert (folder / "superseded" / f"1-{changed}.msgpack.gz").exists() == bool(changed)


def test_a_program_written_for_the_first_release_runs_unchanged(tmp_path):
    shutil.copy(RELEASES / "0.1.0-program.py", tmp_path / "test_program.py")
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True, check=False
    )
    assert done.returncode == 0, done.stdout
