"""The `blockpost` command, with real processes."""

import csv
import io
import json
import os
import pty
import re
import signal
import sqlite3
import subprocess
from contextlib import closing, contextmanager, suppress

import psutil
import pytest

from blockpost.cli.app import _MODULES

from support.commands import BLOCKPOST, blockpost, eventually
from support.marks import part_and_whole, some_in_soak
from support.runs import read_result

CMK_NODES = ["field", "comms-north", "comms-centre", "comms-south", "main"]


def steps_in(folder):
    if not (folder / "logs" / "main.jsonl").exists():
        return 0
    with closing(sqlite3.connect(folder / "journal.sqlite")) as journal:
        return journal.execute("SELECT count(*) FROM steps").fetchone()[0]


def is_gone(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() == psutil.STATUS_ZOMBIE
    return True


@contextmanager
def running(folder, *options):
    """A run of cmk that is well under way, and its nodes by name."""
    command = [BLOCKPOST, "run", "cmk", "--out", folder, *options]
    with subprocess.Popen(
        command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True, start_new_session=True
    ) as run:
        try:
            eventually(lambda: steps_in(folder))
            nodes = {child.cmdline()[-2]: child for child in psutil.Process(run.pid).children()}
            yield run, nodes
            eventually(lambda: all(map(is_gone, nodes.values())))
        finally:
            run.kill()


def test_every_command_is_listed_with_its_module():
    shown = re.findall(r"^  ([a-z]+) ", blockpost("--help").stdout.partition("Commands:")[2], re.MULTILINE)
    assert sorted(shown) == sorted(name for names in _MODULES.values() for name in names)


@part_and_whole("04:00")
def test_a_cmk_day_in_five_processes_is_on_time_and_the_same_in_one(tmp_path, until):
    options = ["--until", until] if until else []
    assert blockpost("run", "cmk", "--out", tmp_path / "five", *options).returncode == 0
    assert blockpost("run", "cmk", "--out", tmp_path / "one", "--in-process", *options).returncode == 0
    result = read_result(tmp_path / "five").assert_clean(is_part=until)
    summary = result.summary
    assert [node["name"] for node in summary["nodes"]] == CMK_NODES
    assert len({node["pid"] for node in summary["nodes"]}) == 5
    assert summary["trains"]["scheduled"] >= 200
    assert summary["delay_s"]["total"] / summary["trains"]["completed"] < 30
    assert summary["digest"] == read_result(tmp_path / "one").summary["digest"]
    if until is None:
        entering, leaving = (
            [row.unit for row in result.occupancy if row.section == s] for s in ("GRO-KOR.1.1", "GOR-ZAW.1.1")
        )
        assert sorted(entering) == sorted(leaving)
        assert entering != leaving, "there are overtakes"


def test_two_runs_at_once_do_not_collide_and_the_seed_decides_the_digest(tmp_path):
    commands = [[BLOCKPOST, "run", "single-line", "--seed", seed] for seed in "112"]
    runs = [subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.DEVNULL) for command in commands]
    assert [run.wait() for run in runs] == [0, 0, 0]
    summaries = [read_result(folder).assert_clean().summary for folder in (tmp_path / "runs").iterdir()]
    assert len(summaries) == 3
    assert len({(summary["seed"], summary["digest"]) for summary in summaries}) == 2
    assert len({summary["digest"] for summary in summaries}) == 2


@pytest.mark.parametrize(
    "options", [[], ["--speed", "2000"], ["--in-process"]], ids=["lockstep", "paced", "in-process"]
)
def test_ctrl_c_ends_the_run_cleanly(tmp_path, options):
    with running(tmp_path, *options) as (run, _):
        os.killpg(run.pid, signal.SIGINT)
        errors = [line for line in run.communicate()[1].splitlines() if "cannot keep up" not in line]
        assert (errors, run.returncode) == ([], 130)
    summary = read_result(tmp_path).summary
    assert (summary["outcome"], summary["tracking"]["wrong"]) == ("interrupted", 0)
    assert summary["tracking"]["steps"] == steps_in(tmp_path) > 0


@pytest.mark.parametrize("name", some_in_soak(["main"], ["field", "comms-centre"]))
def test_a_killed_node_ends_the_run_with_a_journal_that_opens(tmp_path, name):
    with running(tmp_path) as (run, nodes):
        nodes[name].kill()
        assert (run.communicate()[1], run.returncode) == (f"error: node {name} was killed by signal 9\n", 1)
    assert read_result(tmp_path).query("journal", "PRAGMA integrity_check") == [("ok",)]
    assert blockpost("export", tmp_path, "tracking").stdout.count("\n") > 1


def test_nodes_listen_on_loopback_and_do_not_outlive_a_killed_supervisor(tmp_path):
    with running(tmp_path) as (run, nodes):
        assert sorted(nodes) == sorted(CMK_NODES)
        assert {c.laddr.ip for node in nodes.values() for c in node.net_connections()} == {"127.0.0.1"}
        run.kill()
    assert steps_in(tmp_path) > 0


@pytest.mark.parametrize("options", [[], ["--in-process"]], ids=["processes", "in-process"])
def test_a_paced_run_stops_when_asked(tmp_path, options):
    finished = blockpost("run", "single-line", "--out", tmp_path, "--speed", 1000, "--until", "06:40", *options)
    summary = read_result(tmp_path).summary
    assert (finished.returncode, summary["outcome"], summary["trains"]["stuck"]) == (0, "stopped", 0)
    assert summary["tracking"]["steps"] > 1
    assert summary["tracking"]["wrong"] == 0


def test_exports_logs_and_the_refusal_to_overwrite(tmp_path):
    assert blockpost("run", "single-line", "--out", tmp_path).returncode == 0
    truth, belief = (
        list(csv.DictReader(io.StringIO(blockpost("export", tmp_path, t).stdout))) for t in ("occupancy", "tracking")
    )
    assert list(truth[0]) == ["unit", "train", "section", "enter_s", "leave_s"]
    assert [(row["enter_s"], row["train"], row["section"]) for row in truth] == [tuple(row.values()) for row in belief]
    assert {row["train"] for row in truth if row["unit"] == "101"} == {"101", "102"}
    for name in ("field", "comms-a", "main"):
        entries = [json.loads(line) for line in (tmp_path / "logs" / f"{name}.jsonl").read_text().splitlines()]
        assert (entries[0]["node"], entries[0]["railway_time"]) == (name, "05:50:00")
        assert entries[-1]["railway_time"] > "11:00"

    before = (tmp_path / "summary.json").read_text()
    again = blockpost("run", "single-line", "--out", tmp_path)
    assert (again.returncode, "never overwritten" in again.stderr) == (2, True)
    assert (tmp_path / "summary.json").read_text() == before


def test_a_terminal_gets_a_progress_bar(tmp_path):
    ours, theirs = pty.openpty()
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(
        [BLOCKPOST, "run", "single-line"], stdout=theirs, stderr=theirs, cwd=tmp_path, env=environment
    ):
        os.close(theirs)
        shown = b""
        with suppress(OSError):
            while chunk := os.read(ours, 4096):
                shown += chunk
    os.close(ours)
    assert b"0/6 trains" in shown
    assert b"6 of 6 completed" in shown


def test_a_signal_held_for_good_ends_the_run(tmp_path):
    (tmp_path / "events.toml").write_text('[[event]]\nkind = "hold"\nat = "05:55"\nsignal = "BEC.home-west1"')
    finished = blockpost("run", "single-line", "--events", "events.toml", cwd=tmp_path)
    assert finished.returncode == 1
    assert "at signal BEC.home-west1, which is held at stop" in finished.stderr


def test_check_import_and_examples(tmp_path):
    assert [line.split()[0] for line in blockpost("examples").stdout.splitlines() if line[0] != " "] == [
        "cmk",
        "cmk-disturbed",
        "junction-1",
        "junction-2",
        "junction-3",
        "junction-town",
        "single-line",
        "test-track",
        "warsaw-junction",
        "hump",
    ]
    assert blockpost("import", "cmk", "--out", tmp_path).returncode == 0
    counts = json.loads(blockpost("check", tmp_path / "scenario.toml", "--json").stdout)
    assert counts == json.loads(blockpost("check", "cmk", "--json").stdout)
    assert (counts["stations"], counts["areas"], counts["warnings"]) == (14, 3, [])
    assert blockpost("import", "single-line", "--out", tmp_path).returncode == 2


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["run", "ckm"], "ckm: no such file, and an unknown bundled scenario 'ckm'; did you mean 'cmk'?"),
        (["check", "missing.toml"], "missing.toml: cannot be read: No such file or directory"),
        (["run", "cmk", "--speed", "0"], "--speed: '0' is neither max nor a number above 0 and up to 10000"),
        (["run", "cmk", "--until", "noon"], "--until: 'noon' is not a time; write HH:MM or HH:MM:SS"),
        (["export", ".", "tracking"], ".: is not the folder of a run; it has no journal.sqlite"),
    ],
)
def test_bad_input_gets_one_message_and_status_2(tmp_path, arguments, message):
    finished = blockpost(*arguments, cwd=tmp_path)
    assert (finished.returncode, finished.stdout, finished.stderr) == (2, "", f"error: {message}\n")
    assert list(tmp_path.iterdir()) == []


def test_a_name_is_printed_where_the_encoding_lacks_its_letters(tmp_path, monkeypatch):
    (tmp_path / "scenario.toml").write_text('format = 1\nname = "Włoszczowa"\nbased_on = "single-line"', "utf-8")
    monkeypatch.setenv("PYTHONIOENCODING", "ascii")
    assert blockpost("check", tmp_path).stdout.startswith("W\\u0142oszczowa is valid")
