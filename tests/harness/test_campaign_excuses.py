"""A fault excuses only what it can have caused. Each test damages a real run's journal, and the judge must notice."""

import shutil
import sqlite3
from contextlib import closing

import pytest

from blockpost.harness.campaign.checks import judge
from blockpost.topology.formats.loading import load

from support.hosts import LINE, STATIONS, trains
from support.runs import simulate
from support.scenarios import at, corridor, event, write_scenario

SHORT_BLOCKS = corridor(STATIONS, block_m=500, both_ways=False, head='[settings]\nstart = "05:58"')


class Run:
    def __init__(self, folder, scenario, faults):
        (events := folder / "events.toml").write_text(faults)
        self.result = simulate(scenario, folder / "run", events=events)
        self.scenario = load(scenario, events).scenario

    def judged(self, sql="", scenario=None, **summary):
        """The judgement of a copy of the run, after this change to its journal."""
        copy = shutil.copytree(self.result.folder, self.result.folder.with_name("copy"), dirs_exist_ok=True)
        with closing(sqlite3.connect(copy / "journal.sqlite")) as journal:
            journal.executescript(sql)
        return judge(scenario or self.scenario, copy, self.result.summary | summary)

    def missing(self, where):
        """The movements that are reported once these steps are deleted."""
        problems = self.judged(f"DELETE FROM steps WHERE {where}").problems
        assert all(problem.endswith("is not in the journal") for problem in problems)
        return [(words[5], words[8]) for words in map(str.split, problems)]

    def steps(self, where):
        return self.result.query("journal", f"SELECT train, section FROM steps WHERE {where} ORDER BY at_ms")


def on_line(factory, line, count, faults):
    folder = factory.mktemp("line")
    return Run(folder, write_scenario(folder, line, trains(count, every_min=3)), faults)


def between(first, last):
    return f"at_ms BETWEEN {at(first)} AND {at(last)}"


def add_step(time, train, section):
    return f"INSERT INTO steps (at_ms, train, section) VALUES ({at(time)}, '{train}', '{section}');"


@pytest.fixture(scope="module")
def blind(tmp_path_factory):
    fault = event("section-blind", section="AST.1", at="06:00", until="06:10")
    return Run(tmp_path_factory.mktemp("blind"), "single-line", fault)


@pytest.fixture(scope="module")
def stuck(tmp_path_factory):
    return on_line(tmp_path_factory, LINE, 2, event("section-stuck", section="W-P.3", at="06:02:25", until="06:02:50"))


@pytest.fixture(scope="module")
def wiped(tmp_path_factory):
    fault = event("kill", node="comms-west", wipe=True, at="06:12:20", until="06:12:40")
    return on_line(tmp_path_factory, LINE, 7, fault)


@pytest.fixture(scope="module")
def cut_off(tmp_path_factory):
    fault = event("link", area="west", outage=True, at="06:07:30", until="06:10")
    return on_line(tmp_path_factory, SHORT_BLOCKS, 3, fault)


def test_a_blind_section_excuses_the_movement_into_it(blind):
    assert blind.judged() == ([], 0, {"detection": 1})
    (problem,) = blind.judged(scenario=load("single-line").scenario).problems
    assert "101 into section AST.1 is not in the journal" in problem


def test_a_blind_section_does_not_excuse_the_rest_of_the_journey(blind):
    morning = between("06:00", "06:25")
    assert len(blind.steps(morning)) == 15
    # The centre was asking where the train was as it left the blind section, so that one movement is excused.
    assert blind.missing(morning) == [step for step in blind.steps(morning) if step != ("101", "AST.east1")]


def test_a_question_excuses_a_train_only_until_it_should_have_been_answered(blind):
    def first_problem(answered, where):
        sql = f"UPDATE questions SET at_ms = {at(answered)} WHERE state = 'answered'; DELETE FROM steps WHERE {where}"
        return blind.judged(sql).problems[0]

    assert "section AST-BEC.2 " in first_problem("06:07", between("06:05", "06:25"))
    assert "section AST-BEC.3 " in first_problem("06:08:30", between("06:05", "06:25"))
    assert "section AST-BEC.3 " in first_problem("06:25", between("06:05", "06:25"))
    # A number that has stepped again is not lost, whatever question is open.
    assert "section AST-BEC.1 " in first_problem("06:08:30", "section = 'AST-BEC.1'")


@pytest.mark.parametrize("name", ["blind", "stuck", "wiped", "cut_off"])
def test_no_fault_excuses_a_duplicate(request, name):
    run = request.getfixturevalue(name)
    problems = run.judged("INSERT INTO steps SELECT * FROM steps").problems
    assert sum(problem.endswith("is in the journal twice") for problem in problems) == len(run.steps("true"))


def test_flaws_in_the_journal_are_reported_beside_other_problems(blind):
    sql = "DELETE FROM steps WHERE train = '103' AND section = 'BEC.1';" + add_step("06:15", "101", "BEC.1")
    unsafe, doubled, missing = blind.judged(sql, problems=["two trains in one section"]).problems
    assert unsafe == "two trains in one section"
    assert doubled.endswith("101 into section BEC.1 is in the journal twice")
    assert missing.endswith("103 into section BEC.1 is not in the journal")


def test_a_false_occupation_excuses_an_early_step_of_the_train_beside_it(stuck):
    assert stuck.judged() == ([], 1, {"detection": 1})


@pytest.mark.parametrize(
    ("name", "step"),
    [
        pytest.param("stuck", ("06:02:40", "T1", "W-P.3"), id="another-train"),
        pytest.param("stuck", ("06:02:40", "T0", "P.west1"), id="another-section"),
        pytest.param("stuck", ("06:05:20", "T1", "W-P.3"), id="after-the-fault"),
        pytest.param("blind", ("06:02", "101", "AST.1"), id="a-section-that-shows-clear"),
    ],
)
def test_a_faulty_section_excuses_no_other_wrong_step(request, name, step):
    (problem,) = request.getfixturevalue(name).judged(add_step(*step)).problems
    assert problem.endswith(f"put train {step[1]} in section {step[2]}, where it was not")


def test_a_wipe_excuses_what_its_node_missed(wiped):
    assert wiped.judged() == ([], 0, {"wipe": wiped.result.summary["tracking"]["missed"]})
    assert wiped.result.summary["tracking"]["missed"] > 0


@pytest.mark.parametrize(
    "where",
    [
        pytest.param(f"section LIKE 'Q%' AND {between('06:11', '06:14')}", id="in-another-area"),
        pytest.param(between("06:05", "06:12"), id="before-it"),
        pytest.param(between("06:18", "06:25"), id="after-it"),
    ],
)
def test_a_wipe_excuses_nothing_else(wiped, where):
    assert sorted(wiped.missing(where)) == sorted(wiped.steps(where)) != []


def test_an_outage_excuses_the_train_that_leaves_its_area_with_no_number(cut_off):
    assert cut_off.judged() == ([], 0, {"outage": cut_off.result.summary["tracking"]["missed"]})
    assert cut_off.result.summary["tracking"]["missed"] > 0


@pytest.mark.parametrize(
    "where",
    [
        pytest.param(f"train = 'T0' AND {between('06:07:30', '06:10')}", id="a-train-already-over-the-border"),
        pytest.param(f"train = 'T2' AND {between('06:07:30', '06:10')}", id="in-the-area-itself"),
        pytest.param("train = 'T1' AND section LIKE 'Q-E%'", id="the-rest-of-the-journey"),
    ],
)
def test_an_outage_excuses_nothing_else(cut_off, where):
    assert cut_off.missing(where) == cut_off.steps(where) != []
