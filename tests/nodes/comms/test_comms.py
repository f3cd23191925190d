"""A communication computer between the real field and a hand-worked main."""

import copy
from zlib import crc32

import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.nodes.comms.node import CommsNode
from blockpost.nodes.field.node import FieldNode
from blockpost.protocol import bus
from blockpost.protocol.bus.stream import Stream
from blockpost.protocol.field import telegram
from blockpost.protocol.field.link import SILENCE_MS, LinkEnd
from blockpost.runtime.config import RunConfig
from blockpost.topology.formats.loading import load

from support.scenarios import corridor, table, write_scenario

ROUTE = "P.home-west1>P.exit-east2"


class Bench:
    def __init__(self, scenario):
        config = RunConfig(scenario)
        self.field, self.comms = FieldNode(config.for_field()), CommsNode(config.for_comms("a"))
        self.main, self.heard = Stream("main", "comms-a"), []
        self.now_ms, self.loses = scenario.start_ms, lambda data: False
        self.settle()

    def settle(self):
        while self.field.outbox.messages or self.comms.outbox.messages:
            for node in (self.field, self.comms):
                messages, node.outbox.messages[:] = [*node.outbox.messages], []
                for peer, data in messages:
                    if peer == "main":
                        self.heard.append(self.main.receive(data)[0])
                    elif not self.loses(data):
                        (self.comms if node is self.field else self.field).receive(self.now_ms, node.name, data)

    def wait(self, seconds):
        end_ms = self.now_ms + seconds * 1000
        while (due_ms := min(self.field.due_ms(), self.comms.due_ms())) <= end_ms:
            self.now_ms = due_ms
            self.field.wake(due_ms)
            self.comms.wake(due_ms)
            self.settle()
        self.now_ms = end_ms

    def tell(self, data):
        self.comms.receive(self.now_ms, "main", data)
        self.settle()

    def command(self, number, verb, target, valid_ms=60_000, value=None):
        self.tell(self.main.send(bus.Command(number, self.now_ms + valid_ms, verb, target, value)))

    def of(self, kind):
        return [body for body in self.heard if isinstance(body, kind)]

    def snapshot(self):
        self.tell(self.main.join())
        return self.of(bus.Snapshot)[-1]


@pytest.fixture
def bench(tmp_path):
    toml = corridor({"P": {"length_m": 700, "loops_m": [700]}}, block_m=2000, both_ways=False)
    return Bench(load(write_scenario(tmp_path, toml, "007,W,,,06:00,,short")).scenario)


def test_a_number_steps_by_the_points_and_shows_in_a_snapshot(bench):
    bench.command(1, "set_route", ROUTE)
    bench.wait(600)
    steps = [step for update in bench.of(bus.Update) for step in update.steps]
    assert steps == [("007", section) for section in ("W-P.1", "W-P.2", "W-P.3", "P.west1", "P.2")]
    bench.command(2, "renumber", "007", value="008")
    assert bench.snapshot().berths == [("008", "P.2")]


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (telegram.Changes([(0, 1), (9999, 1)]), "range"),
        (telegram.Changes([(0, 1), (1, 99)]), "range"),
        ("both", "impossible"),
        (telegram.Status(bytes(3)), "length"),
        (telegram.TrainNumber(0, "1"), "range"),
        (telegram.StatusRequest(), "kind"),
    ],
)
def test_a_rejected_telegram_is_counted_and_changes_nothing(bench, body, cause):
    station = bench.field.railway.outstations.by_peer["comms-a"]
    if body == "both":
        body = telegram.Changes([([element.kind for element in station.table.elements].index("points"), 3)])
    before = bench.snapshot()
    station.send(body)
    bench.settle()
    assert bench.comms.report()["telegrams_rejected"] == {cause: 1}
    assert bench.snapshot() == before


@pytest.mark.parametrize("can_repeat", [True, False])
def test_a_gap_is_made_good_by_repeats_or_by_a_full_status(bench, can_repeat, monkeypatch):
    if not can_repeat:
        monkeypatch.setattr(LinkEnd, "repeat", lambda *_: [])
    bench.wait(1)
    bench.loses = lambda data: isinstance(telegram.decode(data).body, telegram.Changes)
    bench.command(1, "throw_reverse", "P.west1-2")
    bench.wait(10)
    bench.loses = lambda data: False
    bench.command(2, "hold_signal", "P.home-west1")
    bench.wait(20)
    assert {("points", "P.west1-2", "reverse"), ("signal", "P.home-west1", "held")} <= set(bench.snapshot().states)


def test_a_silent_link_makes_its_area_unknown_until_it_is_heard_again(bench):
    bench.loses = lambda data: True
    bench.wait(3 * SILENCE_MS // 1000)
    assert [alarm.kind for alarm in bench.of(bus.Alarm)] == ["area-unknown"]
    assert not bench.snapshot().known
    bench.loses = lambda data: False
    bench.wait(61)
    assert [message.known for message in bench.of(bus.Availability)] == [True, False, True]


def test_a_command_takes_effect_once_though_it_is_repeated(bench):
    bench.loses = lambda data: isinstance(telegram.decode(data).body, telegram.Reply)
    bench.command(1, "set_route", ROUTE)
    bench.command(1, "set_route", ROUTE)
    bench.wait(20)
    bench.loses = lambda data: False
    bench.wait(20)
    assert bench.of(bus.Outcome) == [bus.Outcome(1, True)]


def test_refusals_name_their_cause(bench):
    bench.command(1, "set_route", ROUTE, valid_ms=-1)
    bench.command(2, "set_route", "nowhere")
    bench.command(3, "set_route", ROUTE)
    bench.wait(10)
    bench.command(4, "throw_normal", "P.west1-2")
    assert [outcome.reason for outcome in bench.of(bus.Outcome)] == [
        "the command has expired",
        "this area has no route nowhere",
        "",
        f"points P.west1-2 locked by route {ROUTE}",
    ]


def test_a_number_crosses_an_area_so_short_that_the_train_outruns_the_hand_over(railway):
    toml = 'boundaries = ["j0", "j5"]\n[equipment]\ncycle_s = 10\n'
    for n, (length_m, area) in enumerate([(2000, "a"), (5, "a"), (5, "b"), (5, "c"), (2000, "c")]):
        toml += table("track", id=f"t{n}", start=f"j{n}", end=f"j{n + 1}", length_m=length_m, area=area)
    result = railway(toml, "A,j0,,,06:00,,short\nB,j5,,,06:00,,long").assert_clean()
    assert [node["name"] for node in result.summary["nodes"]] == ["field", "comms-a", "comms-b", "comms-c", "main"]


def test_the_display_interposes_steps_and_cancels(bench):
    bench.command(1, "set_route", ROUTE)
    bench.wait(600)
    bench.command(2, "renumber", "007", value="008")
    bench.command(3, "cancel_number", "008")
    assert [change for update in bench.of(bus.Update) for change in update.display] == [
        ("interpose", "007", "W-P.1"),
        ("step", "007", "W-P.2"),
        ("step", "007", "W-P.3"),
        ("step", "007", "P.2"),
        ("cancel", "007", "P.2"),
        ("interpose", "008", "P.2"),
        ("cancel", "008", "P.2"),
    ]


def test_an_interposed_number_follows_its_train(bench):
    bench.command(1, "set_route", ROUTE)
    bench.wait(600)
    for number, (verb, train, value) in enumerate(
        [("cancel_number", "007", None), ("interpose", "9", "P.1"), ("move", "9", "P.2"), ("interpose", "9", "P.2")], 2
    ):
        bench.command(number, verb, train, value=value)
    assert [outcome.reason for outcome in bench.of(bus.Outcome)][1:] == [
        "",
        "section P.1 is clear",
        "train 9 is not in this area",
        "",
    ]
    bench.command(9, "set_route", "P.exit-east2>P-E.east2")
    bench.wait(60)
    assert bench.snapshot().trains == [("9", "P-E.1")]


def test_after_telegrams_are_lost_for_good_a_lone_train_is_found_without_asking(bench, monkeypatch):
    monkeypatch.setattr(LinkEnd, "repeat", lambda *_: [])
    bench.command(1, "set_route", ROUTE)
    bench.wait(205)
    bench.loses = lambda data: True
    bench.wait(30)
    bench.loses = lambda data: False
    bench.wait(300)
    assert (bench.snapshot().trains, bench.of(bus.Question)) == ([("007", "P.2")], [])


@pytest.fixture(scope="module")
def scenario(tmp_path_factory):
    toml = corridor({"P": {"length_m": 700, "loops_m": [700]}}, block_m=2000)
    return load(write_scenario(tmp_path_factory.mktemp("fuzz"), toml, "007,W,,,06:00,,short")).scenario


@given(st.sampled_from(["field", "main"]), st.binary(max_size=60))
def test_no_stray_bytes_change_anything(scenario, peer, data):
    bench = Bench(scenario)
    before = copy.deepcopy(bench.snapshot())
    bench.comms.receive(bench.now_ms, peer, data)
    assert bench.comms.outbox.messages == []
    assert bench.snapshot() == before


@given(st.lists(st.tuples(st.integers(1, 6), st.lists(st.integers(0, 30), max_size=9)), max_size=30))
def test_no_well_sealed_nonsense_crashes_the_node(scenario, telegrams):
    bench = Bench(scenario)
    station = bench.field.railway.outstations.by_peer["comms-a"]
    for kind, values in telegrams:
        if kind > 4:
            station.send(telegram.Changes([(element, element % 2) for element in values]))
        else:
            data = (
                bytes([1, kind])
                + station.link.wrap(bench.now_ms, telegram.Changes([]))[2:10]
                + bytes([0, len(values), *values])
            )
            bench.field.outbox.messages.append(("comms-a", data + crc32(data).to_bytes(4)))
        bench.settle()
        bench.wait(20)
    bench.wait(300)
    assert bench.snapshot().known
