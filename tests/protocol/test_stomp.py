"""STOMP's frames, and the server's side of a session."""

import pytest
from hypothesis import given, seed, settings
from hypothesis import strategies as st

from blockpost.protocol.stomp import frames, session
from blockpost.protocol.stomp.frames import Frame, Parser, StompError, encode

TOPIC = "/topic/T"
CONNECT = b"STOMP\naccept-version:1.1,1.2\nheart-beat:1000,2000\nlogin:a\\b\n\n\0"
SUBSCRIBE = b"SUBSCRIBE\nid:1\ndestination:/topic/T\n\n\0"


def parse(chunks, version="1.2"):
    parser, found = Parser(version), []
    try:
        for chunk in chunks:
            parser.feed(chunk)
            found.extend(iter(parser.next_frame, None))
    except StompError as error:
        found.append(str(error))
    return found


def bytewise(data):
    return (data[i : i + 1] for i in range(len(data)))


class Peer:
    def __init__(self, *sent):
        self.session, self.data = session.Session("s", TOPIC, lambda: [b"hello"], 0), b""
        self.session.receive(b"".join(sent), 0)

    def read(self, now_s=0, most=2**30):
        def take(data):
            taken = data[: most - len(self.data)]
            self.data += taken
            return len(taken)

        self.session.check_timers(now_s)
        self.session.write(take, now_s)
        return parse([self.data])


texts = st.text("ab:\\\n\r é", max_size=6)
sound_frames = st.builds(Frame, st.sampled_from(["SEND", "ACK"]), st.dictionaries(texts, texts), st.binary(max_size=9))
pieces = [b"SEND", b"\n", b"\r", b"\n\n", b"\0", b":", b"\\", b"\\c", b"\xff", b"\ncontent-length:", b"2", b"\na:b"]


@seed(1)
@settings(max_examples=60)
@given(st.lists(sound_frames, max_size=3), st.sampled_from([b"", b"\n", b"\r\n\n"]))
def test_frames_are_read_as_written_whole_or_a_byte_at_a_time(sent, between):
    sent = [frame._replace(headers=frame.headers | {"content-length": str(len(frame.body))}) for frame in sent]
    data = b"".join(between + encode(frame, "1.2") for frame in sent)
    assert parse([data]) == parse(bytewise(data)) == sent


@seed(1)
@settings(max_examples=150)
@given(st.lists(st.sampled_from(pieces), max_size=20).map(b"".join), st.sampled_from(frames.VERSIONS))
def test_any_bytes_give_the_same_frames_and_error_whole_or_a_byte_at_a_time(data, version):
    assert parse([data], version) == parse(bytewise(data), version)
    assert all(isinstance(answer, Frame) for answer in Peer(CONNECT, data).read())


def test_each_version_has_its_own_escapes_and_the_first_of_a_repeated_header_counts():
    data = b"ACK\r\na: b\\c\r\na:z\r\n\r\nbody\0"
    assert parse([data], "1.0") == [Frame("ACK", {"a": "b\\c"}, b"body")]
    assert parse([data], "1.1") == [Frame("ACK", {"a": " b:"}, b"body")]
    assert "has no escape" in parse([b"ACK\na:\\r\n\n\0"], "1.1")[0]


@pytest.mark.parametrize(
    ("sent", "cause"),
    [
        ([SUBSCRIBE], "must be CONNECT"),
        ([b"CONNECT\naccept-version:2.0\n\n\0"], "1.0, 1.1, 1.2"),
        ([b"CONNECT\naccept-version:1.1\nheart-beat:soon\n\n\0"], "two numbers"),
        ([CONNECT, CONNECT], "already connected"),
        ([CONNECT, b"SEND\ndestination:/topic/T\n\nx\0"], "only be read"),
        ([CONNECT, SUBSCRIBE.replace(b"/T", b"/U")], "no destination '/topic/U'"),
        ([CONNECT, SUBSCRIBE, SUBSCRIBE], "already a subscription"),
        ([CONNECT, *(SUBSCRIBE.replace(b"1", b"%d" % n) for n in range(9))], "at most 8 subscriptions"),
        ([CONNECT, b"JUMP\n\n\0"], "no command"),
        ([b"x" * frames.LARGEST_HEAD_BYTES], "at most 8192 bytes"),
        ([b"ACK\n" + b"a:b\n" * 65 + b"\n\0"], "at most 64 headers"),
        ([b"ACK\ncontent-length:65537\n\n"], "at most 65536 bytes"),
        ([b"ACK\n\n" + b"x" * 65537], "at most 65536 bytes"),
        ([b"ACK\ncontent-length:1\n\nxx\0"], "longer than"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_what_is_not_served_gets_an_error_that_ends_the_session(sent, cause):
    peer = Peer(*sent)
    last = peer.read()[-1]
    assert last.command == "ERROR" and cause in last.headers["message"] and peer.session.ending


def test_a_subscription_has_its_receipt_then_its_greeting_and_nothing_once_it_is_given_up():
    peer = Peer(b"CONNECT\n\n\0SUBSCRIBE\ndestination: /topic/T\nreceipt:r\n\n\0")
    peer.session.publish(b"news")
    peer.session.receive(b"UNSUBSCRIBE\ndestination:/topic/T\n\n\0", 0)
    peer.session.publish(b"more")
    told = [(frame.command, frame.body) for frame in peer.read()]
    assert told == [("CONNECTED", b""), ("RECEIPT", b""), ("MESSAGE", b"hello"), ("MESSAGE", b"news")]


def test_heart_beats_are_sent_and_a_reader_that_misses_its_own_is_dropped():
    peer = Peer(CONNECT)
    assert peer.read()[0].headers["heart-beat"] == "2000,1000"
    assert len(peer.read(1.5)) == 1 and peer.data.endswith(b"\0\n")
    peer.session.receive(b"\n", 3)
    assert len(peer.read(6.9)) == 1
    assert "no heart-beat" in peer.read(7.1)[-1].headers["message"]


def test_a_reader_that_never_connects_or_takes_nothing_is_dropped_after_whole_frames():
    assert "no CONNECT" in Peer().read(session.CONNECT_WITHIN_S + 1)[-1].headers["message"]
    peer = Peer(b"CONNECT\n\n\0", SUBSCRIBE)
    peer.read(most=70)
    peer.session.publish(b"lost")
    _, half_sent, error = peer.read(session.STALLED_AFTER_S + 1)
    assert half_sent.body == b"hello" and "too slow" in error.headers["message"]
