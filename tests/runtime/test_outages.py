"""Nodes that are killed or cut off, a run that is killed whole, and a disk that fills."""

import os
import resource
import shutil
import subprocess
from contextlib import suppress

import psutil
import pytest

from blockpost.analysis.scoring import movements
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load

from support.commands import BLOCKPOST, blockpost, eventually, started
from support.hosts import LINE, NODES, trains
from support.marks import part_and_whole
from support.runs import Result, read_result, simulate
from support.scenarios import at, event, typed, write_scenario

# Each crosses the border about five minutes after it enters.
TRAINS = """
    A,W,,,06:00,,short
    A,E,,06:12
    B,W,,,06:05,,short
    B,E,,06:17
    C,W,,,06:30,,short
    C,E,,06:42
"""


def kill(node, start, until, **keys):
    return event("kill", node=node, at=start, until=until, **keys)


def restarts(result):
    return {node["name"]: node["restarts"] for node in result.summary["nodes"] if node["restarts"]}


@part_and_whole("04:00")
def test_a_cmk_day_of_kills_and_a_cut_has_every_movement_once(tmp_path, until):
    hour = "01" if until else "07"
    (events := tmp_path / "events.toml").write_text(
        kill("main", f"{hour}:10", f"{hour}:13")
        + kill("comms-north", f"{hour}:20", f"{hour}:22")
        + kill("comms-centre", f"{hour}:30", f"{hour}:35")
        + kill("comms-south", f"{hour}:31", f"{hour}:34")
        + event("isolate", node="comms-centre", at=f"{hour}:45", until=f"{hour}:55")
    )
    result = simulate("cmk", tmp_path / "run", in_process=False, events=events, until=until)
    result.assert_whole(is_part=bool(until))
    assert restarts(result) == dict.fromkeys(["comms-north", "comms-centre", "comms-south", "main"], 1)
    assert ("node-silent", "comms-centre") in result.alarms


@pytest.mark.parametrize("node", NODES)
@pytest.mark.parametrize("kind", ["kill", "isolate"])
def test_a_node_that_is_away_while_trains_cross_a_border_costs_no_movement(railway, kind, node):
    result = railway(LINE + event(kind, node=node, at="06:04", until="06:14"), TRAINS).assert_whole()
    assert restarts(result) == ({node: 1} if kind == "kill" else {})
    states = [state for (state,) in result.query("journal", "SELECT state FROM alarms")]
    assert states.count("raised") == states.count("cleared")
    assert result.summary["tracking"]["asked"] == 0


def test_kills_give_one_journal_in_both_runtimes_and_it_replays(tmp_path):
    kills = "".join(kill(node, f"06:0{2 + n}", f"06:0{5 + n}") for n, node in enumerate(NODES))
    path = write_scenario(tmp_path, LINE + kills, TRAINS)
    apart = simulate(path, tmp_path / "apart", in_process=False).assert_whole()
    assert apart.summary["digest"] == simulate(path, tmp_path / "together").summary["digest"]
    assert restarts(apart) == dict.fromkeys(NODES, 1)
    assert blockpost("replay", apart.folder, "--verify").returncode == 0


@pytest.mark.soak
def test_a_paced_kill_is_a_real_sigkill(tmp_path):
    path = write_scenario(
        tmp_path, LINE + kill("main", "06:04", "06:09") + kill("comms-east", "06:05", "06:08"), trains(2)
    )
    result = simulate(path, tmp_path / "run", in_process=False, speed=250).assert_whole()
    assert restarts(result) == {"main": 1, "comms-east": 1}
    log = (result.folder / "logs" / "main.jsonl").read_text()
    assert (log.count('"started"'), log.count('"stopped"')) == (2, 1)  # the first had no chance to say so


def test_a_comms_node_without_its_store_asks_for_the_numbers_of_its_trains(railway):
    hold = event("hold", signal="P.home-west1", until="06:15")
    result = railway(LINE + hold + kill("comms-west", "06:08", "06:09", wipe=True), TRAINS).assert_sound()
    assert result.summary["tracking"]["asked"] > 0
    assert ("messages-lost", "comms-west") in result.alarms
    assert result.query("journal", "SELECT train FROM steps WHERE section = 'Q-E.3'") == [("A",), ("B",), ("C",)]


def test_a_question_put_to_a_node_that_is_behind_does_not_hurry_its_neighbours_word(railway):
    faults = kill("comms-east", "06:15:26", "06:15:31", wipe=True) + kill("comms-east", "06:15:44", "06:23:25")
    railway(LINE + faults + kill("main", "06:21:33", "06:21:36"), trains(7, every_min=3)).assert_sound()


def test_main_hears_of_a_train_that_a_wiped_node_was_offered_while_main_was_dead(railway):
    faults = kill("main", "05:59", "06:03") + kill("comms-west", "05:59:30", "06:01", wipe=True)
    result = railway(LINE + faults, TRAINS).assert_sound()
    assert ("messages-lost", "comms-west") in result.alarms


@pytest.mark.parametrize("node", ["comms-west", "field"])
def test_a_command_that_has_expired_on_its_way_is_not_carried_out(railway, node):
    cut = event("isolate", node=node, at="06:20", until="06:26")
    result = railway(LINE + cut + typed("06:20:10 HOLD P.exit-east1"), TRAINS).assert_whole()
    assert result.register == [("hold_signal", "the command has expired")]
    assert result.query("journal", "SELECT * FROM states WHERE state = 'held'") == []


def test_a_main_that_never_comes_back_stops_trains_safely(railway):
    summary = railway(LINE + event("kill", node="main", at="06:20"), TRAINS).summary
    assert (summary["trains"]["completed"], summary["trains"]["stuck"], summary["safety_violations"]) == (2, 1, 0)


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        (event("kill", node="mian"), "did you mean 'main'"),
        (event("kill", node="main", wipe=True), "only a comms node's store can be wiped"),
        (event("isolate"), "needs node"),
    ],
)
def test_a_bad_outage_is_refused(tmp_path, fault, message):
    with pytest.raises(InputError, match=message):
        load(write_scenario(tmp_path, LINE + fault, TRAINS))


def assert_reports_so_far(folder):
    run = Result(folder, {})
    assert run.query("journal", "PRAGMA integrity_check") == [("ok",)]
    ((train, last_ms),) = run.query("journal", "SELECT train, max(at_ms) FROM steps")
    assert at("01:00") < last_ms < at("23:00")
    assert blockpost("report", folder).returncode == 0
    assert train in (folder / "report.html").read_text()


def test_a_run_that_is_killed_whole_leaves_a_journal_that_reports(tmp_path):
    with subprocess.Popen([BLOCKPOST, "run", "cmk", "--out", tmp_path]) as run:
        try:
            eventually((tmp_path / "inputs" / "main.msgpack.gz").exists)
            eventually(lambda: Result(tmp_path, {}).query("journal", "SELECT count(*) > 500 FROM steps")[0][0])
        finally:
            everything = [psutil.Process(run.pid), *psutil.Process(run.pid).children()]
            for act in (psutil.Process.suspend, psutil.Process.kill):
                for process in everything:
                    with suppress(psutil.NoSuchProcess):
                        act(process)
    assert_reports_so_far(tmp_path)


def assert_says_it_cannot_write(done):
    assert done.returncode == 1, done.stderr
    assert "cannot be written" in done.stderr
    assert "Traceback" not in done.stderr


def test_a_limit_on_file_size_ends_the_run_with_a_journal_that_reports(tmp_path):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (900_000, 900_000))

    command = [BLOCKPOST, "run", "cmk", "--in-process", "--out", tmp_path]
    assert_says_it_cannot_write(subprocess.run(command, capture_output=True, text=True, preexec_fn=limit, check=False))
    assert_reports_so_far(tmp_path)


@pytest.mark.soak
def test_a_full_disk_ends_the_run_with_a_journal_that_reports(tmp_path):
    (disk := tmp_path / "disk").mkdir()
    mount = ["unshare", "--mount", "mount", "-t", "tmpfs", "tmpfs", disk]
    if os.geteuid() or not shutil.which("unshare") or subprocess.run(mount, check=False).returncode:
        pytest.skip("a small disk of its own needs root, and a mount namespace")
    script = 'mount -t tmpfs -o size=2500k tmpfs "$1"; "$0" run cmk --out "$1/run"; s=$?; cp -r "$1/run" "$2"; exit $s'
    command = ["unshare", "--mount", "sh", "-c", script, BLOCKPOST, disk, tmp_path / "copy"]
    assert_says_it_cannot_write(subprocess.run(command, capture_output=True, text=True, check=False))
    assert_reports_so_far(tmp_path / "copy")


def test_a_comms_node_that_is_swamped_says_so_and_loses_no_movement(tmp_path):
    with started("run", "single-line", "--speed", 2000, "--out", tmp_path) as run:
        eventually((tmp_path / "endpoints.json").exists)
        comms = next(child for child in psutil.Process(run.pid).children() if "comms-a" in child.cmdline())
        eventually(lambda: movements.tracking(tmp_path))
        comms.suspend()
        eventually(lambda: '"node-silent"' in (tmp_path / "logs/main.jsonl").read_text())
        comms.resume()
        assert "this machine cannot keep up" in run.stderr.readline()
        run.wait()
    result = read_result(tmp_path).assert_whole()
    assert not result.summary["timing"]["nodes"]["comms-a"]["kept_up"]
    assert ("node-silent", "comms-a") in result.alarms
