"""The dispatcher's telephone: its calls are counted, it can be switched off, and a late answer does no harm."""

import pytest

from blockpost.nodes.base.wiring import FIELD
from blockpost.nodes.comms.node import CommsNode
from blockpost.nodes.field.node import FieldNode
from blockpost.protocol import bus
from blockpost.protocol.bus.stream import Stream
from blockpost.protocol.field import layouts, telegram, telephone
from blockpost.protocol.field.link import LinkEnd
from blockpost.runtime.config import RunConfig
from blockpost.topology.formats.loading import load

from support.runs import simulate
from support.scenarios import at, corridor, event, typed, write_scenario

# Both trains run into the yard at once, over points that report nothing. The describer asks about each at 06:01:43.
MEETING = "A,W,,,06:00,,short\nA,Y,1,06:03,06:04\nA,E\nB,E,,,06:00,,short\nB,Y,2,06:03,06:10\nB,W"
OFF = "telephone = false"


def yard(settings=""):
    head = f'[settings]\nstart = "05:59"\npoints_information = "partial"\nanswer_after_s = 30\n{settings}'
    return corridor({"Y": {"length_m": 700, "loops_m": [700], "hand_worked": True}}, length_m=1000, head=head)


def questions(result):
    return result.query("journal", "SELECT train, state FROM questions ORDER BY train, at_ms")


def run_config(folder, settings):
    return RunConfig(load(write_scenario(folder, yard(settings), MEETING)).scenario)


def sent(node, peer):
    return [telegram.decode(data).body for to, data in node.outbox.messages if to == peer]


def test_the_equipments_telegrams_and_the_telephones_have_different_kinds():
    codes = [kind.code for kind in (*layouts.KINDS.values(), *telephone.KINDS.values())]
    assert len(set(codes)) == len(codes) == len(telegram.KINDS)


def test_each_question_that_a_person_leaves_is_one_call_in_both_lockstep_runtimes(tmp_path):
    path = write_scenario(tmp_path, yard() + typed("06:02:00 MOVE A Y.1"), MEETING)
    one, many = (
        simulate(path, tmp_path / str(flag), in_process=flag, mode="monitor").assert_whole().summary
        for flag in (True, False)
    )
    assert (one["tracking"]["asked"], one["tracking"]["calls"]) == (2, 1)
    assert (many["tracking"], many["digest"]) == (one["tracking"], one["digest"])


@pytest.mark.parametrize("direction", ["to-field", "to-centre"])
def test_an_answer_that_is_held_up_until_its_train_has_moved_makes_no_wrong_step_and_no_new_call(railway, direction):
    outage = event("link", outage=True, direction=direction, at="06:02", until="06:05")
    result = railway(yard() + outage, MEETING, mode="monitor").assert_sound()
    (answered_ms,) = result.query("journal", "SELECT min(at_ms) FROM questions WHERE state = 'answered'")[0]
    assert answered_ms > at("06:05") > result.visit("A", "Y.1").leave_ms
    assert (result.summary["tracking"]["wrong"], result.summary["tracking"]["calls"]) == (0, 2)


def test_without_the_telephone_a_question_stays_open_until_a_person_answers(railway):
    result = railway(yard(OFF) + typed("06:08:00 MOVE B Y.2"), MEETING, mode="monitor").assert_sound()
    assert questions(result) == [("A", "asked"), ("B", "asked"), ("B", "answered")]
    assert result.query("journal", "SELECT section FROM steps WHERE train = 'B'")[-1] == ("W-Y.1",)
    assert result.summary["tracking"]["calls"] == 0


def test_without_the_telephone_a_question_about_a_section_lapses_when_it_clears(railway):
    stuck = event("section-stuck", section="P.2", at="06:01", until="06:20")
    toml = corridor({"P": {"loops_m": [700]}}, head=f'[settings]\nstart = "06:00"\n{OFF}') + stuck
    result = railway(toml, "A,W,,,06:30,,short\nA,E").assert_whole()
    asked, closed = result.query("journal", "SELECT at_ms FROM questions")
    assert asked[0] < at("06:05") and at("06:20") <= closed[0] < at("06:21")


@pytest.mark.parametrize(("settings", "calls"), [("", 1), (OFF, 0)])
def test_locate_is_one_call_however_long_it_rings_and_none_without_the_telephone(tmp_path, settings, calls):
    comms, now_ms = CommsNode((config := run_config(tmp_path, settings)).for_comms("a")), at("05:59")
    for _, data in FieldNode(config.for_field()).outbox.messages:
        comms.receive(now_ms, FIELD, data)
    comms.receive(now_ms, "main", Stream("main", comms.name).send(bus.Command(1, now_ms, "locate", "A")))
    while (now_ms := comms.due_ms()) < at("06:01"):
        comms.wake(now_ms)
    rings = sum(isinstance(body, telephone.Enquiry) for body in sent(comms, FIELD))
    assert (comms.report()["calls"], min(rings, 2)) == (calls, 2 * calls)


@pytest.mark.parametrize(("settings", "answers"), [("", [telephone.Whereabouts(7, False, [], "A")]), (OFF, [])])
def test_the_field_answers_any_centre_unless_the_telephone_is_off(tmp_path, settings, answers):
    field, centre = FieldNode(run_config(tmp_path, settings).for_field()), LinkEnd(1, 0, lambda _: None)
    field.outbox.messages.clear()
    for body in (telephone.Enquiry(7, 0, "A"), telegram.StatusRequest()):
        field.receive(at("05:59"), "comms-a", centre.wrap(at("05:59"), body))
    *heard, status = sent(field, "comms-a")
    assert (heard, type(status), field.report()["telegrams_rejected"]) == (answers, telegram.Status, {})
