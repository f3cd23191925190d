"""Seeded mixes of faults: the centre comes through them, and a centre with a bug does not."""

import json
import re
import shlex
import signal
import subprocess
import sys

import psutil
import pytest

from blockpost.harness.campaign.mix import draw_faults
from blockpost.topology.formats.loading import load

from support import faulty
from support.commands import BLOCKPOST, blockpost, eventually
from support.hosts import LINE, trains
from support.runs import read_result
from support.scenarios import write_scenario


def passing(scenario, seeds, *options):
    command = [BLOCKPOST, "campaign", scenario, "--seeds", str(seeds), "--json", *map(str, options)]
    done = subprocess.run(command, capture_output=True, text=True, check=False)
    assert done.returncode == 0, done.stderr
    result = json.loads(done.stdout)
    assert (result["runs"], result["failed"]) == (seeds, [])
    return result


def test_a_handful_of_seeds_pass_with_the_same_result_on_cores_and_on_dask():
    result = passing("single-line", 4, "--jobs", 2)
    assert result["faults"].keys() >= {"kill", "isolate", "link"}
    assert passing("single-line", 4, "--dask", "local", "--jobs", 2) == result


@pytest.mark.parametrize("seeds", [8, pytest.param(500, marks=pytest.mark.soak)])
def test_seeds_pass_on_a_busy_line_with_a_border(tmp_path, seeds):
    assert passing(write_scenario(tmp_path, LINE, trains(12, every_min=3)), seeds, "--jobs", 1)["steps"] > seeds


@pytest.mark.soak
@pytest.mark.timeout(3600)
@pytest.mark.parametrize(("scenario", "seeds"), [("single-line", 1000), ("cmk", 50)])
def test_many_seeds_pass(scenario, seeds):
    assert passing(scenario, seeds)["steps"] > seeds


def test_a_seed_always_has_the_same_faults_and_each_of_them_ends():
    scenario = load("single-line").scenario
    mixes = [draw_faults(scenario, seed) for seed in range(200)]
    assert mixes[7] == draw_faults(scenario, 7) != mixes[8]
    assert all(fault.at < fault.until for mix in mixes for fault in mix)
    assert {fault.node for mix in mixes for fault in mix if fault.kind == "kill"} == {"field", "comms-a", "main"}


def with_bug(name, *arguments, cwd=None):
    command = [sys.executable, faulty.__file__, name, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True, cwd=cwd, check=False)


@pytest.mark.parametrize("name", faulty.BUGS)
def test_a_planted_bug_is_found_and_the_printed_command_replays_it(name, tmp_path):
    bug = faulty.BUGS[name]
    scenario = write_scenario(tmp_path, LINE, trains(12, every_min=3)) if hasattr(bug, "is_busy") else "single-line"
    done = with_bug(name, "campaign", scenario, "--first", bug.seed, "--seeds", 1, "--json")
    (failure,) = json.loads(done.stdout)["failures"]
    assert (done.returncode, failure["seed"]) == (1, bug.seed)
    assert re.search(bug.symptom, failure["problems"][0])
    assert failure["replay"] in done.stderr
    again = with_bug(name, *shlex.split(failure["replay"])[1:], cwd=tmp_path)
    assert re.search(bug.symptom, again.stderr)
    assert read_result(tmp_path / "failed" / f"seed-{bug.seed}").summary["seed"] == bug.seed


def test_excused_movements_are_counted_by_cause():
    scenario = load("single-line").scenario
    first = next(seed for seed in range(200) if sum(bool(fault.wipe) for fault in draw_faults(scenario, seed)) > 2)
    excused = passing("single-line", 1, "--first", first)["excused"]
    assert excused.keys() == {"detection", "wipe", "outage"}
    assert excused["wipe"] > 0
    printed = blockpost("campaign", "single-line", "--first", str(first), "--seeds", "1").stdout
    assert f"{sum(excused.values())} missing from the journal" in printed
    assert f"{excused['wipe']} by an erased recording" in printed


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGKILL])
def test_workers_do_not_outlive_a_campaign(number, tmp_path):
    command = [BLOCKPOST, "campaign", "single-line", "--seeds", "1000", "--jobs", "2", "--out", tmp_path]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE) as campaign:
        eventually((tmp_path / "seed-1").exists)
        workers = psutil.Process(campaign.pid).children()
        campaign.send_signal(number)
        assert b"Traceback" not in campaign.communicate()[1]
    assert campaign.returncode in (130, -signal.SIGKILL)
    eventually(lambda: not any(w.is_running() and w.status() != psutil.STATUS_ZOMBIE for w in workers))


def test_a_bad_scheduler_address_is_refused():
    done = blockpost("campaign", "single-line", "--dask", "nonsense://127.0.0.1:1")
    assert (done.returncode, done.stderr[:36]) == (2, "error: --dask: no scheduler answers ")
