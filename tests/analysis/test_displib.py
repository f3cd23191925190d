"""DISPLIB files, the verifier, and the commands `solve` and `verify`."""

import gzip
import json
import signal
import subprocess
from contextlib import suppress
from random import Random

import msgspec
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.analysis.displib import files
from blockpost.analysis.displib.verifier import BrokenRuleError, objective_value, verify
from blockpost.topology.errors import InputError
from blockpost.topology.model.displib import Event, Solution

from support.commands import BLOCKPOST, blockpost
from support.marks import SAMPLES, public_file
from support.problems import line, optimum, posed, random_problem

OWN = SAMPLES / "displib"
OPTIMA = {"passing-loop": 20, "headway": 110, "platform-change": 35}  # worked out in tests/samples/README.md
INFEASIBLE = ["head-on", "too-late"]
PUBLISHED = {"nor1_critical_0": 4133, "nor3_1": 3667, "smi_close_0": 679, "smi_headway_4": 24797, "swi_1": 0}
PUBLISHED |= {"wab_small_1": 17055}


@pytest.mark.parametrize("name", [*OPTIMA, *INFEASIBLE])
def test_brute_force_agrees_with_the_values_given_for_the_samples(name):
    assert optimum(files.read_problem(OWN / f"{name}.json")) == OPTIMA.get(name)


@pytest.mark.parametrize(("name", "value"), [*OPTIMA.items(), ("queue", 19015)])
def test_the_samples_solutions_pass_at_their_values_and_fail_when_hurried(tmp_path, name, value):
    (tmp_path / "problem.json.gz").write_bytes(gzip.compress((OWN / f"{name}.json").read_bytes()))
    assert_passes_unless_hurried(tmp_path / "problem.json.gz", OWN / f"{name}.solution.json", value)


@pytest.mark.soak
@pytest.mark.parametrize(("name", "value"), PUBLISHED.items())
def test_published_solutions_pass_at_their_values_and_fail_when_hurried(name, value):
    problem, solution = (public_file(f"{folder}/{name}.json.gz") for folder in ("displib", "displib/solutions"))
    assert_passes_unless_hurried(problem, solution, value)


def assert_passes_unless_hurried(problem_path, solution_path, value):
    problem, solution = files.read_problem(problem_path), files.read_solution(solution_path)
    verify(problem, solution)
    assert objective_value(problem, solution.events) == value
    hurried = [Event(event.time * 9 // 10, event.train, event.operation) for event in solution.events]
    with pytest.raises(BrokenRuleError):
        verify(problem, Solution(objective_value(problem, hurried), hurried))


def two_trains():
    trains = [line("a", "c", release=2), line("b", "c")]
    trains[1][2]["start_lb"] = 17
    return posed(trains, [{"train": 1, "operation": 2, "threshold": 15, "coeff": 3, "increment": 100}])


GOOD = [(0, 0, 0), (0, 1, 0), (5, 0, 1), (10, 0, 2), (12, 1, 1), (17, 1, 2)]


@pytest.mark.parametrize(
    ("changes", "value", "fault"),
    [
        ({}, 105, "objective_value is 105, but the events cost 106"),
        ({3: (13, 0, 2)}, 106, r"events\[4\].*earlier than the event before it"),
        ({1: (1, 1, 0)}, 106, "after its start_ub, 0"),
        ({5: (16, 1, 2)}, 103, "before its start_lb, 17"),
        ({2: (4, 0, 1)}, 106, "cuts short operation 0"),
        ({2: None}, 106, "no successor of operation 0"),
        ({0: None}, 106, "has not entered"),
        ({5: None}, 0, "train 1 does not reach its exit"),
        ({1: None, 4: None, 5: None}, 0, "train 1 does not reach its exit"),
        ({4: (11, 1, 1)}, 106, "'c' is not released by train 0 until 12"),
        ({3: (10, 1, 1), 4: (10, 0, 2)}, 106, "'c' is held by train 0"),
        ({5: (17, 2, 0)}, 106, "no such operation"),
    ],
)
def test_the_verifier_names_each_broken_rule(changes, value, fault):
    verify(two_trains(), Solution(106, [Event(*event) for event in GOOD]))
    events = [Event(*event) for index, good in enumerate(GOOD) if (event := changes.get(index, good))]
    with pytest.raises(BrokenRuleError, match=fault):
        verify(two_trains(), Solution(value, events))


def test_two_trains_cannot_swap_places():
    swap = [Event(time, train, time // 5) for time in (0, 5, 10) for train in (0, 1)]
    with pytest.raises(BrokenRuleError, match="held by train 1"):
        verify(posed([line("a", "b"), line("b", "a")]), Solution(0, swap))


def test_a_long_release_outlasts_the_same_trains_next_use():
    first = line("a", "a")
    first[0]["resources"] = [{"resource": "a", "release_time": 100}]
    events = [(0, 0, 0), (0, 1, 0), (5, 0, 1), (10, 0, 2), (104, 1, 1), (109, 1, 2)]
    with pytest.raises(BrokenRuleError, match="until 105"):
        verify(posed([first, line(None, "a")]), Solution(0, [Event(*event) for event in events]))


def one_train(operations, objective="[]"):
    return f'{{"trains": [[{operations}]],\n"objective": {objective}}}'.encode()


EXIT = '{"successors": []}'


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "line 1: Input data was truncated"),
        (b'{"trains": [],\n"objective": [,]}', "line 2: JSON is malformed"),
        (b"[]", "is no DISPLIB problem"),
        (b'{"objective_value": 0, "events": []}', "is no DISPLIB problem: unknown key 'objective_value'"),
        (b"[" * 100_000, "is no DISPLIB problem"),
        (one_train('{"sucessors": []}'), "trains[0][0]: unknown key 'sucessors'; did you mean 'successors'?"),
        (one_train('{"successors": [], "start_lb": -1}'), "trains[0][0].start_lb: expected `int` >= 0"),
        (one_train('{"successors": [], "min_duration": 5.5}'), "trains[0][0].min_duration: expected `int"),
        (one_train('{"successors": [0]}'), "trains[0][0]: successor 0 is not a later operation"),
        (one_train(f"{EXIT}, {EXIT}"), "trains[0][1]: no operation leads here"),
        (one_train(""), "trains[0]: a train needs at least one operation"),
        (one_train(EXIT, '[{"type": "op_delay", "train": 0, "operation": 1}]'), "train 0 has no operation 1"),
        (one_train(f'{{"successors": [], "start_lb": {10**18}}}'), "limit of 2**35"),
        (one_train(EXIT, f'[{{"type": "op_delay", "train": 0, "operation": 0, "coeff": {2**62}}}]'), "limit of 2**60"),
        (gzip.compress(one_train(EXIT))[:-12], "cannot be read"),
        (gzip.compress(b" " * 2**20) * 129, "larger than the limit of 128 MiB"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_problem_is_refused_with_its_place_and_cause(tmp_path, content, message):
    (tmp_path / "bad.json").write_bytes(content)
    with pytest.raises(InputError, match=r"bad\.json") as caught:
        files.read_problem(tmp_path / "bad.json")
    assert message in str(caught.value)


@given(st.data())
def test_a_damaged_problem_is_read_or_refused(tmp_path_factory, data):
    content = bytearray(files.encode(two_trains()))
    for _ in range(data.draw(st.integers(1, 3))):
        content[data.draw(st.integers(0, len(content) - 1))] = data.draw(st.sampled_from(b'0129-.e"[]{},: \xff'))
    (path := tmp_path_factory.getbasetemp() / "damaged.json").write_bytes(content)
    with suppress(InputError):
        assert msgspec.json.decode(files.encode(files.read_problem(path))).keys() == json.loads(content).keys()


def solved(problem, out, *options):
    finished = blockpost("solve", problem, "--out", out, "--json", *options)
    answer = json.loads(finished.stdout)
    assert (finished.returncode, out.exists()) == ((1, False) if answer["objective_value"] is None else (0, True))
    return answer, finished.stderr


def assert_solved_to_optimality(problem, out, value):
    answer, _ = solved(problem, out)
    assert (answer["status"], answer["objective_value"]) == ("optimal", value)
    assert f"objective {value}." in blockpost("verify", problem, out).stdout


def assert_proved_infeasible(problem, out):
    answer, errors = solved(problem, out)
    assert (answer["status"], "infeasible: trains 0, 1" in errors) == ("infeasible", True)


@pytest.mark.parametrize(("name", "value"), OPTIMA.items())
def test_the_samples_are_solved_to_optimality(tmp_path, name, value):
    assert_solved_to_optimality(OWN / f"{name}.json", tmp_path / "solution.json.gz", value)


@pytest.mark.parametrize("name", INFEASIBLE)
def test_the_infeasible_samples_are_proved_so(tmp_path, name):
    assert_proved_infeasible(OWN / f"{name}.json", tmp_path / "solution.json")


@pytest.mark.soak
@pytest.mark.parametrize(("name", "value"), [("swapping1", 30), ("swapping2", 15), ("headway1", 34)])
def test_the_public_tiny_problems_are_solved_to_optimality(tmp_path, name, value):
    problem = public_file(f"displib/tiny/displib_testinstances_{name}.json")
    assert_solved_to_optimality(problem, tmp_path / "solution.json.gz", value)


@pytest.mark.soak
@pytest.mark.parametrize("name", ["infeasible1", "infeasible2"])
def test_the_public_infeasible_problems_are_proved_so(tmp_path, name):
    assert_proved_infeasible(public_file(f"displib/tiny/displib_testinstances_{name}.json"), tmp_path / "solution.json")


def test_two_trains_head_on_are_named_among_many(tmp_path):
    others = [line(f"start{n}", "junction", f"end{n}") for n in range(30)]
    files.write(posed([*others, line("w", "x", "y", "e"), line("e", "y", "x", "w")]), tmp_path / "problem.json")
    assert solved(tmp_path / "problem.json", tmp_path / "solution.json")[0]["infeasible_trains"] == [30, 31]


def test_none_found_is_not_called_infeasible(tmp_path):
    """Forty trains want one resource by a time that leaves room for thirty-nine, which is too hard to prove."""
    trains = [line(None, "junction") for _ in range(40)]
    for train in trains:
        train[1]["start_ub"] = 5 * 39
    files.write(posed(trains), tmp_path / "problem.json")
    answer, errors = solved(tmp_path / "problem.json", tmp_path / "solution.json", "--time-limit", 1.5)
    assert (answer["status"], "none found" in errors, "infeasible" in errors) == ("none-found", True, False)


def test_ctrl_c_keeps_the_best_solution(tmp_path):
    files.write(problem := random_problem(Random(3), 30, 9), tmp_path / "problem.json")
    command = [BLOCKPOST, "solve", "problem.json", "--out", "solution.json", "--time-limit", "250", "--threads", "2"]
    with subprocess.Popen(command, cwd=tmp_path, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        first, better = (int(process.stderr.readline().split()[-1]) for _ in range(2))
        process.send_signal(signal.SIGINT)
        output, errors = process.communicate(timeout=100)
    solution = files.read_solution(tmp_path / "solution.json")
    verify(problem, solution)
    assert (process.returncode, "Traceback" in errors) == (0, False)
    assert solution.objective_value <= better < first
    assert f"objective {solution.objective_value}," in output


def test_the_commands_refuse_what_they_cannot_do(tmp_path):
    files.write(two_trains(), tmp_path / "problem.json")
    files.write(Solution(1, [Event(*event) for event in GOOD]), tmp_path / "wrong.json")
    for arguments, status, message in [
        ("solve problem.json --out problem.json", 2, "is the problem"),
        ("solve problem.json --out problem.json/x", 2, "cannot be written"),
        ("solve problem.json --out x --time-limit nan", 2, "--time-limit"),
        ("verify problem.json wrong.json", 1, "wrong.json: objective_value is 1"),
    ]:
        finished = blockpost(*arguments.split(), cwd=tmp_path)
        assert (finished.returncode, message in finished.stderr) == (status, True), finished.stderr
    assert files.read_problem(tmp_path / "problem.json") == two_trains()
