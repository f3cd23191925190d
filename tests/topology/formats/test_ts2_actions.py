"""TS2's paired points, and its SPLIT and JOIN, on small files made here."""

from random import Random

import pytest

from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.folder import write_draft

from support.marks import TS2_SAMPLE, some_in_soak
from support.runs import simulate
from support.ts2 import Ts2, loop_line


def pairs(loaded):
    points = loaded.scenario.layout.points
    return {own.id: points[own.partner].id for own in points if own.partner is not None}


def warned(loaded, words):
    return any(words in warning for warning in loaded.warnings)


def crossover(**paired):
    ts2 = Ts2().chain("W1 u1:900 u> x.toe").chain("x.normal u2:900 ue> u3:900 E1").chain("x.reverse link:30 y.reverse")
    ts2.chain("W2 d1:900 d> y.normal").chain("y.toe d2:900 de> z.toe")
    ts2.chain("z.normal d3:900 E2").chain("z.reverse d4:900 E3")
    for key, other in paired.items():
        ts2.items[key]["pairedTiId"] = other
    ts2.route("u", "ue", x=0)
    ts2.route("u", "de", x=1)
    ts2.route("d", "de")
    return ts2


@pytest.mark.parametrize(
    ("paired", "warning"),
    [
        ({"x": "y", "y": "x"}, None),
        ({"y": "x"}, None),
        ({"z": "y", "x": "y", "y": "x"}, "one end of another pair are worked by themselves: items z"),
        ({"x": "y", "z": "gone", "u1": "x"}, "not two sets of points are ignored: items u1, z"),
    ],
)
def test_the_ends_of_a_crossover_are_paired_if_either_names_the_other(tmp_path, paired, warning):
    loaded = load(crossover(**paired).write(tmp_path))
    assert pairs(loaded) == {"x": "y", "y": "x"}
    assert warned(loaded, warning) if warning else not warned(loaded, "pair")


def test_a_pair_that_would_bar_one_of_the_files_routes_is_left_apart(tmp_path):
    ts2 = crossover(x="y", y="x")
    y = ts2.items["y"]
    y["nextTiId"], y["reverseTiId"] = y["reverseTiId"], y["nextTiId"]
    loaded = load(ts2.write(tmp_path))
    assert (pairs(loaded), "u>de" in [route.id for route in loaded.scenario.layout.routes]) == ({}, True)
    assert warned(loaded, "in different positions are worked one by one: items x, y")


def test_overlaps_and_flank_protection_can_be_laid_over_an_imported_file_and_written_out(tmp_path):
    settings = "[settings]\noverlap_m = 180\nflank_protection = true"
    (path := tmp_path / "over.toml").write_text(f"format = 1\nbased_on = '{TS2_SAMPLE}'\n{settings}")
    loaded = load(path)
    table = loaded.scenario.infrastructure.control_table
    assert any(row.overlaps for row in table) and any(locks.flank_signals for row in table for locks in row.path.locks)
    copy = load(write_draft(loaded.draft, tmp_path / "copy"))
    assert (pairs(copy), copy.scenario.infrastructure.control_table) == ({"51": "52", "52": "51"}, table)


def stop(arrival, departure, track="1"):
    return "S", track, True, arrival and f"06:{arrival:02}:00", departure and f"06:{departure:02}:00"


def railway():
    """A line with a loop at S, and stations A and B at its ends. A type's code spells its units, 100 m and 60 m."""
    ts2 = loop_line()
    ts2.items["w1"].update(placeCode="A", trackCode="1")
    ts2.items["e1"].update(placeCode="B", trackCode="1")
    ts2.types["U"] = ts2.types["T"] | {"length": 60}
    for code in ("TT", "TU", "TTTTT"):
        ts2.types[code] = ts2.types["T"] | {"length": 100 * code.count("T") + 60 * code.count("U"), "elements": [*code]}
    return ts2


def service(ts2, code, *lines, actions="", planned=None):
    """A line that is only a place is passed. Actions are written `SPLIT:1 REVERSE`."""
    ts2.service(code, *((line, "", False) if isinstance(line, str) else line for line in lines))
    keys = ("actionCode", "actionParam")
    ts2.services[code]["postActions"] = [dict(zip(keys, word.split(":"), strict=False)) for word in actions.split()]
    ts2.services[code]["plannedTrainType"] = planned


def imported(ts2, folder):
    """With each train's links to others, which are the same in a written copy. No train may be left without a path."""

    def links(loaded):
        assert not warned(loaded, "stuck") and not warned(loaded, "stabled at")
        keys = ("stock", "continues_as", "divides_into", "joins")
        found = {row.train: {} for row in loaded.draft.rows}
        for row in loaded.draft.rows:
            found[row.train] |= {key: getattr(row, key) for key in keys if getattr(row, key)}
        return found

    loaded = load(ts2.write(folder))
    assert links(load(write_draft(loaded.draft, folder / "copy"))) == links(loaded)
    return loaded, links(loaded)


def dividing(actions="SPLIT:1 SET_SERVICE:front", kind="TU"):
    ts2 = railway()
    service(ts2, "in", stop(5, 7), actions=actions)
    service(ts2, "front", stop("", 8), "B")
    ts2.train("in", "06:00:00", "w1", "W", kind=kind)
    return ts2


def test_the_rear_portion_takes_the_next_service_that_is_planned_for_it_and_has_no_train(tmp_path):
    ts2 = dividing()
    service(ts2, "too early", stop("", 4), "A", planned="U")
    service(ts2, "other stock", stop("", 9), "A", planned="T")
    service(ts2, "other track", stop("", 9, "2"), "A", planned="U")
    service(ts2, "later", stop("", 30), "A", planned="U")
    service(ts2, "rear", stop("", 12), "A", planned="U")
    loaded, links = imported(ts2, tmp_path)
    assert links == {
        "in": {"stock": "T+U", "continues_as": "front", "divides_into": "rear"},
        "front": {},
        "rear": {"stock": "U"},
    }
    assert warned(loaded, "no train runs are left out: services too early, other stock, other track, later")


@pytest.mark.parametrize(("actions", "rear"), [("SPLIT:1 REVERSE", "U"), ("REVERSE SPLIT:1", "T")])
def test_elements_are_counted_from_the_head_as_it_then_is_and_a_portion_with_no_service_is_stabled(
    tmp_path, actions, rear
):
    ts2 = dividing(f"{actions} SET_SERVICE:front")
    service(ts2, "front", stop("", 15), "A")
    loaded, links = imported(ts2, tmp_path)
    assert (links["in"]["divides_into"], links["in-rear"]) == ("in-rear", {"stock": rear})
    assert warned(loaded, "so it is stabled: services in")


@pytest.mark.parametrize(
    ("actions", "kind", "cause"),
    [
        ("SPLIT:1", "T", "SPLIT is ignored where the train's type has no elements"),
        ("SPLIT:2", "TU", "SPLIT is ignored where its parameter is not the number of an element"),
        ("SPLIT", "TU", "SPLIT is ignored where its parameter is not the number of an element"),
        ("SPLIT:1", "TTTTT", "SPLIT is ignored where it cannot be run (train"),  # it is longer than the platform
        ("JOIN:ahead", "TU", "JOIN is ignored where no other train is booked to stand there"),
        ("WASH", "TU", "the action WASH is ignored"),
    ],
)
def test_an_action_that_cannot_be_done_is_named_and_the_train_runs_without_it(tmp_path, actions, kind, cause):
    loaded, links = imported(dividing(f"{actions} SET_SERVICE:front", kind), tmp_path)
    assert links == {"in": {"stock": kind, "continues_as": "front"}, "front": {}}
    assert warned(loaded, cause), loaded.warnings


def joining(first, second, enters=("w1", "W")):
    ts2 = railway()
    service(ts2, "first", stop(5, 14), actions=first)
    service(ts2, "second", stop(11, 13), actions=second)
    service(ts2, "both", stop("", 15), ("B", "1", True, "06:20:00", "06:25:00"))
    ts2.train("first", "06:00:00", "w1", "W")
    ts2.train("second", "06:06:00", *enters, kind="U")
    return ts2


JOINED = {"first": {"stock": "T", "continues_as": "both"}, "both": {}, "second": {"stock": "U", "joins": "first"}}


@pytest.mark.parametrize(
    ("first", "second"),
    [
        ("SET_SERVICE:both", "JOIN:ahead"),
        ("", "JOIN:ahead SET_SERVICE:both"),
        ("JOIN:behind SET_SERVICE:both", ""),
        ("JOIN:behind SET_SERVICE:both", "JOIN:ahead SET_SERVICE:both"),
    ],
)
def test_the_later_train_joins_the_earlier_whichever_has_the_action(tmp_path, first, second):
    loaded, links = imported(joining(first, second), tmp_path)
    assert (links, warned(loaded, "JOIN")) == (JOINED, False)
    assert loaded.scenario.units[0].stock_before(1).length_m == 160


def test_a_train_that_is_joined_head_to_head_reverses_to_go_on_with_its_joiners_service(tmp_path):
    ts2 = joining("", "JOIN:ahead SET_SERVICE:both", enters=("e1", "E"))
    service(ts2, "both", stop("", 15), ("A", "1", True, "06:20:00"))
    loaded, links = imported(ts2, tmp_path)
    assert (links, loaded.scenario.units[0].calls[0].action.value) == (JOINED, "reverse")


def test_an_imported_train_divides_and_its_portions_leave_by_opposite_ends(tmp_path):
    ts2 = dividing()
    service(ts2, "rear", stop("", 12), "A")
    result = simulate(ts2.write(tmp_path), tmp_path / "run").assert_clean()
    assert [result.sections(unit)[-1] for unit in ("in", "rear")] == ["e1", "w1"]


def test_imported_trains_join_and_go_on_as_one(tmp_path):
    result = simulate(joining("", "JOIN:ahead SET_SERVICE:both").write(tmp_path), tmp_path / "run").assert_clean()
    assert [result.sections(unit)[-1] for unit in ("first", "second")] == ["e1", "main"]


def test_a_train_in_mid_service_keeps_it_when_it_is_joined(tmp_path):
    ts2 = joining("", "JOIN:ahead SET_SERVICE:both")
    service(ts2, "first", stop(5, 14), "B")
    loaded, links = imported(ts2, tmp_path)
    assert links == {"first": {"stock": "T"}, "second": {"stock": "U", "joins": "first"}}
    assert warned(loaded, "so the other is left out: services both")


def test_what_has_joined_can_be_split_off_again(tmp_path):
    ts2 = joining("SET_SERVICE:both", "JOIN:ahead")
    ts2.items["e2"].update(placeCode="C", trackCode="1")
    service(ts2, "both", stop("", 15), ("C", "1", True, "06:20:00"))
    ts2.services["both"]["postActions"] = [{"actionCode": "SPLIT", "actionParam": 1}]
    _, links = imported(ts2, tmp_path)
    assert (links["both"], links["both-rear"]) == ({"divides_into": "both-rear"}, {"stock": "U"})


def test_an_automatic_signal_before_a_joining_platform_is_controlled_so_that_it_can_call_a_train_on(tmp_path):
    ts2 = railway()
    ts2.items, ts2.routes = {}, {}
    ts2.chain("W w1:2000 a> main:400:S:1 b> e1:2000:B:1 E")
    service(ts2, "first", stop(5, 14), "B")
    service(ts2, "second", stop(11, 13), actions="JOIN:ahead")
    ts2.train("first", "06:00:00", "w1", "W")
    ts2.train("second", "06:06:00", "w1", "W")
    loaded, links = imported(ts2, tmp_path)
    assert (links["second"]["joins"], warned(loaded, "to call them on: items a")) == ("first", True)


@pytest.mark.parametrize("seed", some_in_soak(range(20), range(20, 600)))
def test_no_mixture_of_actions_keeps_a_file_from_being_imported_and_written_out(tmp_path, seed):
    random, ts2, codes = Random(seed), railway(), [f"s{number}" for number in range(7)]
    for number, code in enumerate(codes):
        minute = 5 + 4 * number + random.randint(0, 3)
        here = stop(
            random.choice([minute, ""]), random.choice([minute + 1, minute + 9, ""]), random.choice("1112 ").strip()
        )
        lines = random.choice([[here], [here], [here], [here, random.choice("AB")], []])
        words = [
            "SPLIT:1",
            "SPLIT:2",
            "JOIN:ahead",
            "JOIN:behind",
            "REVERSE",
            f"SET_SERVICE:{random.choice(codes[number:])}",
        ]
        service(ts2, code, *lines, actions=" ".join(random.sample(words, random.randint(0, 3))))
        if number < 4:
            enters = random.choice([("w1", "W"), ("w1", "W"), ("e1", "E")])
            ts2.train(code, f"06:{minute - 5:02}:00", *enters, kind=random.choice(["T", "U", "TU", "TT"]))
    loaded = load(ts2.write(tmp_path))
    assert load(write_draft(loaded.draft, tmp_path / "copy"), was_run=True).scenario.layout == loaded.scenario.layout
    assert len({row.train for row in loaded.draft.rows}) >= 4
