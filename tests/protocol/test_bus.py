import msgpack
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.protocol import bus
from blockpost.protocol.bus.stream import Stream

EXAMPLES = [
    bus.Update(5, [("section", "Włoszczowa", "occupied")], [("007", "Włoszczowa")], [("8", "entry:W")]),
    bus.Snapshot(5, True, berths=[("007", "a")]),
    bus.Availability(False),
    bus.Handover(5, "a", "007", "crossed"),
    bus.Renumbered(5, "007", "008"),
    bus.Nudge(5),
    bus.Progress(5),
    bus.Question(1, "where?", "007", ["a", "b"]),
    bus.Command(1, 99, "renumber", "007", "008"),
    bus.Outcome(1, False, "no"),
    bus.Alarm("link-silent", "a", "quiet"),
    bus.Heartbeat(),
    bus.Resend(3),
    bus.Reset(),
]


@pytest.mark.parametrize("body", EXAMPLES, ids=lambda body: type(body).__name__)
def test_a_message_reads_back_as_sent(body):
    assert bus.decode(bus.encode("main", 4, body)) == bus.Frame(1, "main", 4, body)


def test_a_frame_is_a_plain_map_and_unknown_keys_are_ignored():
    frame = msgpack.unpackb(bus.encode("main", 4, bus.Outcome(1, True)))
    assert frame == {"v": 1, "sender": "main", "seq": 4, "body": {"type": "outcome", "id": 1, "accepted": True}}
    frame["later"] = frame["body"]["later"] = 1
    assert bus.decode(msgpack.packb(frame)).body == bus.Outcome(1, True)
    with pytest.raises(bus.BusError, match="version 2"):
        bus.decode(msgpack.packb(frame | {"v": 2}))


@given(st.sampled_from(EXAMPLES), st.integers(0, 120), st.integers(0, 3), st.binary(max_size=4))
def test_a_damaged_frame_is_rejected_or_is_a_message(body, start, cut, patch):
    data = bus.encode("main", 4, body)
    try:
        frame = bus.decode(data[:start] + patch + data[start + cut :])
    except bus.BusError as error:
        assert str(error)
    else:
        assert isinstance(frame.body, bus.Body)


class Pair:
    def __init__(self, history=1000):
        self.sender, self.receiver = Stream("a", "b", history), Stream("b", "a")
        self.delivered = []

    def carry(self, data, fate=lambda: 1):
        """`fate` says how many copies of each frame arrive."""
        for _ in range(fate()):
            body, requests, _ = self.receiver.receive(data)
            self.delivered += [body] if body else []
            for request in requests * fate():
                self.request(request, fate)

    def request(self, request, fate=lambda: 1):
        _, replies, wants_snapshot = self.sender.receive(request)
        for reply in [*replies, *([self.sender.send(bus.Snapshot(0, True))] if wants_snapshot else [])]:
            self.carry(reply, fate)


@given(st.randoms(use_true_random=True))
def test_over_a_lossy_bus_each_message_arrives_once_and_in_order(random):
    pair, sent = Pair(), [bus.Outcome(n, True) for n in range(30)]
    for body in sent:
        pair.carry(pair.sender.send(body), lambda: random.choice([0, 0, 1, 1, 1, 1, 2]))
    pair.carry(pair.sender.heartbeat())
    assert pair.delivered == sent


def test_a_gap_older_than_the_history_is_repaired_by_a_snapshot():
    pair = Pair(history=3)
    frames = [pair.sender.send(bus.Outcome(n, True)) for n in range(9)]
    pair.carry(frames[-1])
    pair.carry(pair.sender.send(bus.Outcome(9, True)))
    assert pair.delivered == [bus.Reset(), bus.Snapshot(0, True), bus.Outcome(9, True)]


def test_a_late_subscriber_takes_a_snapshot_and_then_updates():
    pair = Pair()
    request = pair.receiver.join()
    pair.carry(pair.sender.send(bus.Outcome(0, True)))
    pair.request(request)
    pair.carry(pair.sender.send(bus.Outcome(1, True)))
    assert pair.delivered == [bus.Reset(), bus.Snapshot(0, True), bus.Outcome(1, True)]
