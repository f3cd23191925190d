"""Trains obey another interlocking's signals, right or wrong, and the checker says what came of it."""

from collections import Counter

import pytest

from blockpost.analysis.scoring.findings import Rule
from blockpost.analysis.scoring.safety import check
from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base import truth
from blockpost.nodes.field.trains.movement import State
from blockpost.protocol.field.states import SignalState
from blockpost.topology.formats.loading import load
from blockpost.topology.model.layout import Position, indices

from support.made_truth import junction
from support.scenarios import STOCK, at, table, write_scenario
from support.wrong_orders import OrderedField, run_wrong_orders

A, B, C = "A,W,,,06:00,,short\nA,E", "B,N,,,06:00,,short\nB,E", "C,W,,,06:05,,fast,,,144\nC,E"
FAST = table("stock", id="fast", length_m=200, speed_kmh=144, acceleration_mps2=0.5, braking_mps2=0.5)
LINESIDE = 'settings = { driving = "lineside", aspects = 3 }\n'


class Junction(OrderedField):
    def __init__(self, folder, *rows, settings="", **guard):
        super().__init__(
            load(write_scenario(folder, junction(settings, **guard), "\n".join(rows), STOCK + FAST)).scenario
        )

    def show(self, names, aspect=SignalState.CLEAR):
        for name in names.split():
            self.send(messages.SignalOrdered(indices(self.scenario.layout.signals)[name], aspect))
        return self

    def throw(self, name, position=Position.REVERSE):
        self.send(messages.PointsOrdered(indices(self.scenario.layout.points)[name], position))
        return self

    def until(self, time):
        self.run_until(at(time))
        return self

    def until_entered(self, section):
        while not self.of(truth.SectionEntered, section=section):
            assert self.now_ms < at("07:00")
            self.run_until(self.now_ms + 100)
        return self

    def accidents(self):
        return [(one.unit, one.cause, one.element, one.other) for one in self.until("06:20").of(truth.Accident)]

    def explained(self, rule):
        return next(
            one for one in check(self.scenario, self.of(truth.Event)).explanations if one.violation.rule is rule
        )


def test_a_train_is_derailed_by_trailing_points_and_the_run_ends_soon_after(tmp_path):
    field = Junction(tmp_path, A).throw("join").show("entry:W H X Y")
    assert field.accidents() == [("A", "trailing-points", "join", None)]
    derailment = field.explained(Rule.DERAILMENT)
    assert [(order.element, order.order) for order in derailment.orders] == [
        ("join", "reverse"),
        ("H", "clear"),
        ("X", "clear"),
    ]
    assert field.node.stuck == ["train A is wrecked in section join"]
    assert 120_000 <= field.node.end_ms - derailment.violation.at_ms < 180_000


def test_points_that_move_under_a_train_derail_it(tmp_path):
    field = Junction(tmp_path, A).show("entry:W H X Y").until_entered("out").throw("join")
    assert field.accidents() == [("A", "points-moved", "join", None)]


def test_a_train_that_is_signalled_into_trap_points_is_derailed(tmp_path):
    assert Junction(tmp_path, B, trap=True).show("entry:N B").accidents() == [("B", "trap", "guard", None)]


def test_a_train_goes_where_the_points_lie_when_it_reaches_them(tmp_path):
    field = Junction(tmp_path, B).throw("guard").until("06:00:20").show("entry:N B Y").throw("join")
    field.until("06:00:21").throw("guard", Position.NORMAL)
    field.until_entered("spur")
    assert field.of(truth.SectionEntered, section="link") == []


def test_a_train_that_is_turned_into_a_short_spur_at_speed_hits_the_buffers(tmp_path):
    field = Junction(tmp_path, "B,N,,,06:01,,fast,,,144\nB,E", "A,W,,,06:00,,short\nA,E", reverse_speed_kmh=144)
    field.throw("guard").throw("join").until("06:00:50").show("Y B entry:N").until("06:01:01")
    assert field.throw("guard", Position.NORMAL).accidents() == [("B", "buffer-stop", "spur", None)]


@pytest.mark.parametrize(("aspect", "hits"), [(SignalState.CLEAR, True), (SignalState.SHUNT, False)])
def test_a_driver_expects_a_train_beyond_a_signal_only_after_a_call_on(tmp_path, aspect, hits):
    field = Junction(tmp_path, A, C).show("entry:W H").until("06:04")
    field.show("entry:W H", SignalState.STOP).show("entry:W").show("H", aspect).show("X Y" * hits)
    field.node.trains[0].movement.has_failed = True
    assert field.accidents() == [("C", "rear-end", "berth", "A")] * hits


@pytest.mark.parametrize(("aspect", "passes"), [(SignalState.CLEAR, ["X"]), (SignalState.CAUTION, [])])
def test_a_lineside_driver_who_is_given_green_before_a_red_overruns_it(tmp_path, aspect, passes):
    field = Junction(tmp_path, A, settings=LINESIDE).show("H", aspect).show("entry:W").until("06:03")
    assert [one.signal for one in field.of(truth.SignalPassedAtStop)] == passes
    assert any("signal H showed clear while signal X showed stop" in text for text in field.violations) == bool(passes)


@pytest.mark.parametrize(("late_ms", "is_excused"), [(1500, True), (2500, False)])
def test_a_signal_may_go_back_behind_a_train_only_a_little_late(tmp_path, late_ms, is_excused):
    field = (
        Junction(tmp_path, A)
        .show("entry:W H", SignalState.CAUTION)
        .until_entered("in")
        .show("entry:W", SignalState.STOP)
    )
    field.until_entered("berth").run_until(field.now_ms + late_ms)
    field.show("H", SignalState.STOP).until("06:05")
    assert [text[9:] for text in field.violations] == [
        "signal H showed proceed into section berth, which train A occupied"
    ] * (not is_excused)


def test_two_signals_may_not_be_clear_into_one_section(tmp_path):
    field = Junction(tmp_path, A).throw("guard").until("06:00:20").show("X B")
    assert field.explained(Rule.CONFLICTING_SIGNALS).section == "join"


def survive_wrong_orders(folder, seeds):
    causes = Counter()
    for seed in seeds:
        field = run_wrong_orders(folder, seed)
        accidents, found = field.of(truth.Accident), check(field.scenario, field.of(truth.Event)).violations
        # The checker works out for itself whether a train has gone into another, or has moved as no train can.
        assert [one.text for one in found if one.rule.is_accident] == [one.description for one in accidents], seed
        assert [one.text for one in found if one.rule is Rule.MOTION] == [], seed
        wrecked = [train for train in field.node.trains if train.movement.state is State.WRECKED]
        assert {train.unit.id for train in wrecked} == {u for one in accidents for u in (one.unit, one.other) if u}
        assert all(train.authority.beneath for train in wrecked)
        causes.update(one.cause for one in accidents)
    return causes


def test_under_random_orders_no_train_passes_through_another_and_every_accident_is_reported(tmp_path):
    assert len(survive_wrong_orders(tmp_path, range(15))) >= 3


@pytest.mark.soak
@pytest.mark.parametrize("first", range(0, 1000, 250))
def test_a_thousand_layouts_under_random_orders(tmp_path, first):
    causes = survive_wrong_orders(tmp_path, range(first, first + 250))
    assert causes.keys() >= {"head-on", "rear-end", "side-on", "moving-points", "trailing-points", "points-moved"}
