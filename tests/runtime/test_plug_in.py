"""A user's dispatcher is verified, followed and recorded, and nothing that it does can harm the run."""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
from contextlib import closing
from pathlib import Path

import msgspec
import pytest

from blockpost.analysis.displib.files import read_problem
from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.nodes.base.options import PlugIn
from blockpost.nodes.bench import Bench, InputError
from blockpost.nodes.main.plug_in import PlugInQuestion
from blockpost.runtime.plug_in.caller import PlugInCaller
from blockpost.runtime.recovery.verification import verify
from blockpost.topology.model.displib import Problem

from support.commands import BLOCKPOST, blockpost, eventually, serving
from support.marks import ROOT
from support.runs import read_result, simulate

EXAMPLE = ROOT / "examples/dispatcher/first_come.py"
ONE_TRAIN = msgspec.convert({"trains": [[{"successors": [1]}, {"successors": []}]], "objective": []}, Problem)
HANGS = "import os, time\ndef dispatch(_):\n    open('pid', 'w').write(str(os.getpid()))\n    time.sleep(600)\n"


@pytest.fixture(autouse=True)
def working_directory(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copy(EXAMPLE, tmp_path)


def write(text):
    Path("mine.py").write_text(text)
    return "mine:dispatch"


def benched(policy, until, **options):
    with Bench("single-line", out="out", policy=policy, **options) as bench:
        bench.advance_to(until)
    return read_result(bench.folder)


def assert_replays(result):
    assert {node.difference for node in verify(result.folder, load_as_run(result.folder).scenario)} == {None}


def is_running(pid):
    state = subprocess.run(["ps", "-o", "stat=", "-p", str(pid)], capture_output=True, text=True, check=False).stdout
    return state.strip()[:1] not in ("", "Z")


def pid_of_plug_in():
    return int(eventually(lambda: Path("pid").exists() and Path("pid").read_text()))


def test_the_example_dispatches_a_whole_day_and_the_run_replays_without_it():
    assert len(EXAMPLE.read_text().splitlines()) < 40
    assert not re.search(r"^\s*(import|from) ", EXAMPLE.read_text(), re.MULTILINE)
    done = blockpost("run", "single-line", "--in-process", "--policy", "first_come:dispatch", "--out", "out")
    result = read_result(Path("out")).assert_clean()
    used = result.summary["plug_in"]["used"]
    assert (used > 50, result.summary["plug_in"]["refused"]) == (True, 0)
    assert f"{used} plans used, 0 refused" in done.stdout
    assert f"{used} used, 0 refused" in Path("out/report.html").read_text()
    Path("first_come.py").unlink()
    assert_replays(result)


def test_a_train_takes_the_track_that_the_plug_in_gives_it():
    policy = write("""
import json, first_come
def dispatch(problem):
    json.dump(problem, open("problem.json", "w"))
    dear = [{"train": i, "operation": j, "increment": 10**6} for i, train in enumerate(problem["trains"])
            for j, operation in enumerate(train) if "'AST.1'" in str(operation)]
    solution = first_come.dispatch(problem | {"objective": dear})
    starts = {(event["train"], event["operation"]): event["time"] for event in solution["events"]}
    lates = [(p, starts.get((p["train"], p["operation"]), -1) - p.get("threshold", 0)) for p in problem["objective"]]
    cost = sum(p.get("coeff", 0) * late + p.get("increment", 0) for p, late in lates if late >= 0)
    return solution | {"objective_value": cost}
""")
    with Bench("single-line", policy=policy) as bench:
        assert next(call.track for call in bench.timetable["101"].calls if call.place == "AST") == "1"
        bench.wait_for(lambda: bench.truth.trains_in("AST.2") == ["101"], within_s=3600)
    assert bench.close()["plug_in"]["refused"] == 0
    assert "train 101" in [train[0].resources[0].resource for train in read_problem(Path("problem.json")).trains]


@pytest.mark.soak
def test_trains_keep_to_the_order_that_the_plug_in_gives_them(tmp_path):
    policy = write("""
import first_come
def dispatch(problem):
    for entry, *operations in problem["trains"]:
        for operation in operations if entry["resources"][0]["resource"] == "train 103" else ():
            operation["start_lb"] = entry["start_lb"] + 3600
    return first_come.dispatch(problem)
""")
    theirs, ours = benched(policy, "07:45"), simulate("single-line", tmp_path / "ours", until="07:30")
    assert ours.visit("103", "AST.1").enter_ms < ours.visit("101", "AST.2").enter_ms
    assert theirs.visit("103", "AST.1").enter_ms > theirs.visit("101", "AST.2").enter_ms
    assert (theirs.summary["plug_in"]["refused"], theirs.summary["problems"]) == (0, [])


@pytest.mark.soak
def test_the_console_counts_the_plans_and_says_why_one_is_refused(page):
    policy = write("def dispatch(_):\n    raise ValueError('<b>no</b>')")
    with serving("run", "single-line", "--speed", 10, "--policy", policy) as (address, _):
        page.goto(address)
        page.locator("#plug-in", has_text=re.compile(r"0 used, [1-9]\d* refused")).wait_for()
        page.locator("#alarms", has_text="ValueError: <b>no</b>").wait_for()


def test_a_refused_plan_is_alarmed_and_replaced_by_our_own(tmp_path):
    result = benched(write("def dispatch(_):\n    return {'objective_value': 0, 'events': []}"), "06:30")
    counts = result.summary["plug_in"]
    assert counts["used"] == 0 < counts["refused"] == counts["refused_by_cause"]["wrong"]
    assert result.alarms == [("plug-in-refused", "wrong")]
    assert "train 0 does not reach its exit" in result.query("journal", "SELECT text FROM alarms")[0][0]
    assert result.occupancy == simulate("single-line", tmp_path / "ours", until="06:30").occupancy != []


def test_a_plug_in_that_keeps_hanging_is_asked_less_and_less():
    result = benched("exec:sleep 600", "07:30", policy_limit_s=0.05)
    verdicts = [verdict for (verdict,) in result.query("journal", "SELECT verdict FROM plug_in")]
    assert verdicts[:8] == ["late", "late", *["skipped"] * 4, "late", "skipped"]
    assert_replays(result)


def test_main_is_restarted_from_the_answers_of_a_random_plug_in():
    policy = write("""
import random, first_come
def dispatch(problem):
    open("calls", "a").write("x")
    return first_come.dispatch(problem) if random.random() < 0.5 else {"events": random.random()}
""")
    with Bench("single-line", out="out", policy=policy) as bench:
        bench.advance_to("06:15")
        bench.inject("kill", node="main", lasts_s=30)
        bench.advance_to("06:45")
    result = read_result(bench.folder)
    assert ("node-restarted", "main") in result.alarms
    assert len(Path("calls").read_text()) == result.summary["plug_in"]["used"] + result.summary["plug_in"]["refused"]
    assert_replays(result)


MISDEEDS = {
    "1 / 0": ("crashed", "it raised ZeroDivisionError: division by zero (mine.py, line 8)"),
    "sys.exit(3)": ("crashed", "it raised SystemExit: 3"),
    "os._exit(0)": ("crashed", "it exited with status 0"),
    "os.kill(os.getpid(), 11)": ("crashed", "it was killed by signal 11"),
    "None": ("wrong", "is no DISPLIB solution"),
    "{'events': {1}}": ("wrong", "what it returned is not plain data"),
    "'x' * 2**23": ("wrong", "larger than the limit of 8 MiB"),
    "good | {'objective_value': 1}": ("wrong", "objective_value is 1, but the events cost 0"),
    "problem['trains'].clear() or good | {'events': []}": ("wrong", "train 0 does not reach its exit"),
    "print('x' * 2**21) or good": (None, ""),
}


def test_each_misdeed_of_a_function_has_its_reason_and_the_next_call_is_unharmed(tmp_path):
    policy = write("""import os, resource, sys
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))
good = {"objective_value": 0, "events": [{"time": 0, "train": 0, "operation": j} for j in (0, 1)]}


def dispatch(problem):
    code = open("next").read()
    return eval(code)
""")
    with closing(PlugInCaller(PlugIn(policy, 60), tmp_path)) as caller:
        for code, (fault, reason) in MISDEEDS.items():
            Path("next").write_text(code)
            answer = caller.answer(PlugInQuestion(1, ONE_TRAIN), None, 120)
            assert (answer.fault, reason in answer.reason) == (fault, True), answer
    assert answer.order == [(0, 0), (0, 1)]
    assert Path("plug-in.log").stat().st_size == 2**20


@pytest.mark.parametrize(
    ("script", "fault", "reason"),
    [
        ('test -s "$1" && cp good "$2"', None, ""),
        ("echo no licence; exit 4", "crashed", "it exited with status 4; it last printed: no licence"),
        ("true", "wrong", "it wrote nothing to {solution}"),
        ('mkdir "$2"', "wrong", "it wrote nothing to {solution}"),
        ('echo "{" > "$2"', "wrong", "solution.json, line "),
        ('yes > "$2"', "wrong", "its solution is larger than the limit"),
    ],
)
def test_a_command_is_given_its_files_whatever_spaces_their_paths_have(tmp_path, monkeypatch, script, fault, reason):
    (folder := tmp_path / "a b").mkdir()
    monkeypatch.setattr("tempfile.tempdir", str(folder))
    events = [{"time": 0, "train": 0, "operation": index} for index in (0, 1)]
    Path("good").write_text(json.dumps({"objective_value": 0, "events": events}))
    Path("my solver").write_text(f"#!/bin/sh\n{script}\n")
    Path("my solver").chmod(0o755)
    with closing(PlugInCaller(PlugIn("exec:'./my solver' {problem} {solution}", 60), tmp_path)) as caller:
        for _ in range(2):
            answer = caller.answer(PlugInQuestion(1, ONE_TRAIN), None, 120)
            assert (answer.fault, answer.reason[: len(reason)]) == (fault, reason)
    assert [*folder.iterdir()] == []


def test_what_a_command_has_started_ends_with_it(tmp_path):
    command = "exec:sh -c 'timeout 600 sleep 600 & echo $! > pid; wait'"
    with closing(PlugInCaller(PlugIn(command, 600), tmp_path)) as caller:
        assert caller.answer(PlugInQuestion(1, ONE_TRAIN), None, 0) is None
        pid = pid_of_plug_in()
        assert is_running(pid)
    eventually(lambda: not is_running(pid))


@pytest.mark.parametrize(
    ("policy", "error", "message"),
    [
        ("optimize", ValueError, "optimise"),
        ("./first_come.py:dispatch", ValueError, "is not module:function"),
        ("exec:'solver", ValueError, "no closing quotation"),
        ("exec:no-such-solver {problem}", InputError, "there is no program 'no-such-solver'"),
        ("no_such_module:dispatch", InputError, "No module named 'no_such_module'"),
        ("first_come:despatch", InputError, "module first_come has no function despatch"),
    ],
)
def test_a_policy_that_cannot_be_found_is_refused_before_the_run(policy, error, message):
    with pytest.raises(error, match=message):
        Bench("single-line", out="out", policy=policy)
    assert not Path("out").exists()


@pytest.mark.soak
def test_a_module_that_cannot_be_imported_is_bad_input():
    done = blockpost("run", "single-line", "--policy", write("print('hello')\nraise OSError('no licence')"))
    message = "error: --policy: module mine cannot be imported: OSError: no licence (mine.py, line 2)\n"
    assert (done.returncode, done.stdout, done.stderr) == (2, "", message)


@pytest.mark.soak
def test_a_paced_centre_obeys_its_dispatcher_while_a_plug_in_hangs():
    with Bench("single-line", speed=100, policy=write(HANGS), policy_limit_s=600) as bench:
        pid = pid_of_plug_in()
        bench.command("ROUTE AST.home-west1 AST.exit-east1")
        assert is_running(pid)
    assert bench.close()["problems"] == []
    assert not is_running(pid)


@pytest.mark.soak
@pytest.mark.parametrize("options", [[], ["--in-process"], ["--in-process", "--speed", "100"]])
@pytest.mark.parametrize(("number", "status"), [(signal.SIGINT, 130), (signal.SIGKILL, -signal.SIGKILL)])
def test_a_hanging_plug_in_does_not_outlive_its_run(options, number, status):
    command = [BLOCKPOST, "run", "single-line", "--policy", write(HANGS), "--policy-limit", "600", *options]
    with subprocess.Popen(command, stdout=subprocess.DEVNULL) as run:
        pid = pid_of_plug_in()
        os.kill(run.pid, number)
    assert run.returncode == status
    eventually(lambda: not is_running(pid))


@pytest.mark.soak
@pytest.mark.parametrize("options", [[], ["--in-process"]])
def test_a_paced_run_follows_a_plug_in_and_replays(options):
    options = ["--policy", "first_come:dispatch", "--speed", 300, "--until", "06:30", "--out", "out", *options]
    assert blockpost("run", "single-line", *options).returncode == 0
    result = read_result(Path("out"))
    assert result.summary["plug_in"]["used"] > 0
    assert_replays(result)


@pytest.mark.soak
def test_the_guides_commands_work():
    section = (ROOT / "docs/guides/dispatching.md").read_text().split("## Plug in your own dispatcher")[1]
    for line in section.split("```")[1].splitlines()[1:]:
        assert re.search(r"[1-9]\d* plans used, 0 refused", blockpost(*shlex.split(line)[1:]).stdout)


@pytest.mark.soak
@pytest.mark.timeout(3600)
def test_our_own_solver_as_a_command_dispatches_a_disturbed_day():
    policy = "exec:blockpost solve {problem} --out {solution} --time-limit 0.2 --threads 1"
    subprocess.run([BLOCKPOST, "run", "cmk-disturbed", "--policy", policy, "--out", "out"], check=True)
    result = read_result(Path("out")).assert_sound()
    assert result.summary["plug_in"]["used"] > 10 * result.summary["plug_in"]["refused"]
    assert_replays(result)
