"""The seven threats of EN 50159, against field telegrams and against RaSTA: what each detects, and what it does not."""

from dataclasses import replace

import pytest

from blockpost.nodes.base.elements import area_tables
from blockpost.nodes.comms.node import CommsNode
from blockpost.protocol import bus
from blockpost.protocol.field import telegram
from blockpost.protocol.field.link import OLDEST_MS, SILENCE_MS
from blockpost.protocol.field.states import CLOSED
from blockpost.protocol.rasta import State, pdu
from blockpost.runtime.config import RunConfig
from blockpost.topology.formats.loading import load

from support.rasta_pair import Pair

SCENARIO = load("single-line").scenario


class Centre:
    """A communication computer that has had a first status. Telegram n of its field closes section n."""

    def __init__(self):
        self.node, self.now_ms = CommsNode(RunConfig(SCENARIO).for_comms("a")), SCENARIO.start_ms
        elements = area_tables(SCENARIO.layout)["a"].elements
        self._numbers = {name: number for number, (kind, _, name) in enumerate(elements) if kind == "section"}
        self.give(self.made(0, body=telegram.Status(bytes(len(elements)))))

    def made(self, number, **changes):
        usual = telegram.Telegram(1, number, self.now_ms, telegram.Changes([(number, CLOSED)]))
        return telegram.encode(usual._replace(**changes))

    def give(self, *telegrams):
        for data in telegrams:
            self.node.receive(self.now_ms, "field", data)

    def sent(self, kind):
        messages = self.node.outbox.messages
        bodies = [(telegram.decode if peer == "field" else bus.decode)(data).body for peer, data in messages]
        return [body for body in bodies if isinstance(body, kind)]

    def assert_believed(self, *closed, **rejected):
        states = [state for update in self.sent(bus.Update) for state in update.states]
        assert [self._numbers[name] for _, name, state in states if state == "closed"] == list(closed)
        assert self.node.report()["telegrams_rejected"] == rejected


def test_telegram_repetition_is_rejected():
    centre = Centre()
    centre.give(centre.made(1), centre.made(2), centre.made(1))
    centre.assert_believed(1, 2, sequence=1)


def test_telegram_deletion_is_asked_after_and_silence_makes_the_area_unknown():
    centre = Centre()
    centre.give(centre.made(2))
    centre.assert_believed()
    assert centre.sent(telegram.RepeatRequest) == [telegram.RepeatRequest(1, 1)]
    centre.give(centre.made(1))
    centre.assert_believed(1, 2)
    while centre.node.due_ms() <= centre.now_ms + SILENCE_MS:
        centre.node.wake(centre.node.due_ms())
    assert centre.sent(bus.Availability) == [bus.Availability(True), bus.Availability(False)]


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"address": 2}, "address"),
        ({"stamp_ms": 0}, "age"),
        ({"body": telegram.StatusRequest()}, "kind"),
        ({"body": telegram.Changes([(9999, CLOSED)])}, "range"),
    ],
)
def test_telegram_insertion_from_another_conversation_is_rejected(changes, cause):
    centre = Centre()
    centre.give(centre.made(1, **{"body": telegram.Changes([(5, CLOSED)]), **changes}), centre.made(1))
    centre.assert_believed(1, **{cause: 1})


def test_telegram_resequencing_is_put_right():
    centre = Centre()
    centre.give(centre.made(3), centre.made(1), centre.made(2))
    centre.assert_believed(1, 2, 3)


def test_telegram_corruption_of_any_bit_is_rejected():
    centre = Centre()
    sound = centre.made(1)
    centre.give(*((int.from_bytes(sound) ^ 1 << bit).to_bytes(len(sound)) for bit in range(8 * len(sound))))
    centre.assert_believed(length=16, crc=8 * len(sound) - 16)


def test_telegram_delay_is_rejected_only_beyond_the_limit():
    centre = Centre()
    first, second = centre.made(1), centre.made(2)
    for data, wait_ms in ((first, OLDEST_MS), (second, 1)):
        centre.now_ms += wait_ms
        centre.give(data)
    centre.assert_believed(1, age=1)


def test_telegram_masquerade_is_not_detected():
    centre = Centre()
    centre.give(centre.made(1, body=telegram.Changes([(5, CLOSED)])), centre.made(1))
    centre.assert_believed(5, sequence=1)


def test_rasta_repetition_is_dropped_even_under_a_new_redundancy_number():
    pair = Pair()
    first = pair.taken(b"one")
    pair.give(first, first, pair.forged(first, ahead=1), pair.taken(b"two"))
    pair.assert_delivered(b"one", b"two", sequence=1)


def test_rasta_deletion_is_mended_by_retransmission_and_silence_closes_the_connection():
    pair = Pair()
    pair.taken(b"lost")
    pair.assert_delivered(b"lost")
    pair.network = lambda *_: []
    pair.run(pair.settings.t_max_ms)
    assert [(end.state, end.why_closed) for end in (pair.client, pair.server)] == [(State.CLOSED, "timeout")] * 2


@pytest.mark.parametrize(
    ("changes", "cause"),
    [({"sender": 7}, "address"), ({"sn": 9000}, "sequence"), ({"cs": 9000}, "confirmation"), ({"ts": 1}, "time_stamp")],
)
def test_rasta_insertion_from_another_conversation_is_dropped(changes, cause):
    pair = Pair()
    real = pair.taken(b"real")
    pair.give(pair.forged(real, body=pdu.data_body(b"stray"), **changes), real)
    pair.assert_delivered(b"real", **{cause: 1})


@pytest.mark.parametrize("apart_ms", [10, 100], ids=["by the defer queue", "by retransmission"])
def test_rasta_resequencing_is_put_right(apart_ms):
    pair = Pair()
    first, second = pair.taken(b"one"), pair.taken(b"two")
    pair.give(second)
    pair.run(apart_ms)
    pair.give(first)
    pair.assert_delivered(b"one", b"two")


@pytest.mark.parametrize(("crc", "code_bytes"), [("A", 8), ("A", 16), ("B", 0), ("C", 0), ("D", 0), ("E", 0)])
def test_rasta_corruption_of_any_bit_of_a_pdu_is_dropped(crc, code_bytes):
    for bit in range(64, 8 * 42, 3):
        pair = Pair(crc=crc, safety_code_bytes=code_bytes)
        damaged = bytearray(pair.taken(b"true"))
        damaged[bit // 8] ^= 1 << bit % 8
        pair.give(bytes(damaged))
        assert (pair.server.delivered, pair.server.rejected.total()) == ([], 1)


def test_rasta_corruption_passes_with_neither_crc_nor_safety_code():
    pair = Pair(safety_code_bytes=0)
    pair.give(pair.taken(b"left").replace(b"left", b"lift"))
    pair.assert_delivered(b"lift")


def test_rasta_delay_closes_the_connection_and_the_old_message_is_not_delivered():
    pair = Pair()
    old = pair.taken(b"old")
    pair.now_ms += pair.settings.t_max_ms + 1
    pair.give(old)
    assert (pair.server.delivered, pair.server.why_closed) == ([], "timeout")


def test_rasta_masquerade_is_dropped_only_if_the_forger_lacks_the_start_words():
    pair = Pair(md4=(1, 2, 3, 4))
    real = pair.taken(b"real")
    pair.give(pair.forged(real, replace(pair.settings, md4=(1, 2, 3, 5)), body=pdu.data_body(b"fake")), real)
    pair.assert_delivered(b"real", safety_code=1)
    pair.give(pair.forged(pair.taken(b"real"), body=pdu.data_body(b"fake")))
    pair.assert_delivered(b"real", b"fake", safety_code=1)
