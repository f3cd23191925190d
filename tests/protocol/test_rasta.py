"""RaSTA against scripted exchanges, against recorded ones of other stacks, and against itself over a bad network."""

import json
from dataclasses import fields

import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.protocol.rasta import Connection, Settings, State, pdu
from blockpost.protocol.rasta.checksums import check_code, md4
from blockpost.protocol.rasta.pdu import Kind

from support.marks import SAMPLES, public_file
from support.rasta_pair import Pair

SCRIPTED = json.loads((SAMPLES / "rasta" / "exchanges.json").read_text())["sessions"]
SESSIONS = [f"sbb_{name}" for name in ("crcA_code8", "crcB_code16", "crcC_code8", "crcD_code0", "crcE_code16")]
SESSIONS += ["sbb_sn_wrap", "sbb_retransmission", "sbb_timeout", "librasta_librasta"]
SESSIONS += [f"{a}_client_{b}_server_{n}" for a, b in (("sbb", "librasta"), ("librasta", "sbb")) for n in ("A8", "C16")]


@pytest.fixture(scope="module")
def vectors():
    return json.loads(public_file("rasta/vectors.json").read_text())


def settings_of(config):
    timers = {field.name: config[field.name] for field in fields(Settings) if field.name in config}
    return Settings(crc=config["crc_option"], md4=tuple(int(word, 16) for word in config["md4_iv"]), **timers)


def read(datagram, settings):
    return pdu.decode(pdu.unwrap(datagram, settings.crc)[1], settings)


def test_the_checksums_give_their_published_values():
    values = [check_code(option, b"123456789")[::-1].hex() for option in "ABCDE"]
    assert values == ["", "0e7c650a", "e3069283", "2189", "bb3d"]
    assert md4(b"").hex() == "31d6cfe0d16ae931b73c59d7e0c089c0"
    assert md4(b"1234567890" * 8).hex() == "e33b4ddc9c38f2199c3e7b164fcc0536"


def test_every_scripted_datagram_decodes_and_encodes_to_the_same_bytes():
    assert {frame["type"] for session in SCRIPTED for frame in session["frames"]} == {
        *("ConnReq", "ConnResp", "RetrReq", "RetrResp", "DiscReq", "HB", "Data", "RetrData")
    }
    assert_same_bytes(SCRIPTED)


@pytest.mark.soak
def test_every_recorded_datagram_decodes_and_encodes_to_the_same_bytes(vectors):
    assert {session["name"] for session in vectors["sessions"] if session["expected_behaviour"]} == set(SESSIONS)
    groups = [*vectors["sessions"], vectors["public_capture_excerpt"]]
    groups += [{"config": frame, "frames": [frame]} for frame in vectors["standard_examples"]["frames"]]
    assert_same_bytes(groups)


def assert_same_bytes(groups):
    for settings, frame in ((settings_of(group["config"]), frame) for group in groups for frame in group["frames"]):
        decoded = read(bytes.fromhex(frame["hex"]), settings)
        assert decoded[1:] == (*(frame[key] for key in pdu.Pdu._fields[1:-1]), bytes.fromhex(frame["body"]))
        assert pdu.wrap(frame["red_seq"], pdu.encode(decoded, settings), settings.crc).hex() == frame["hex"]


@pytest.mark.parametrize("own_id", [96, 97], ids=["client", "server"])
@pytest.mark.parametrize("session", SCRIPTED, ids=lambda session: session["name"])
def test_given_one_sides_datagrams_it_answers_as_the_script_says(session, own_id):
    assert_same_answers(session, own_id)


@pytest.mark.soak
@pytest.mark.parametrize("own_id", [96, 97], ids=["client", "server"])
@pytest.mark.parametrize("name", SESSIONS)
def test_given_one_sides_datagrams_it_answers_as_the_other_did(vectors, name, own_id):
    assert_same_answers(next(session for session in vectors["sessions"] if session["name"] == name), own_id)


def assert_same_answers(session, own_id):
    """It is told only what its user did, and when. Which datagrams had come before each of its own shows in CS."""
    name, settings, frames = session["name"], settings_of(session["config"]), session["frames"]
    own = [frame for frame in frames if frame["sender"] == own_id]
    theirs = [frame for frame in frames if frame["sender"] != own_id and not frame.get("dropped_by_relay")]
    connection, given_sn = Connection(settings, own_id, 193 - own_id), 0
    connection.open(own[0]["ts"], own[0]["sn"])
    for frame in own:
        while theirs and not connection.outgoing:
            if given_sn == frame["cs"] and not (frame["type"] == "RetrReq" and theirs[0]["ts"] < frame["ts"]):
                break
            other = theirs.pop(0)
            now_ms = frame["ts"] if other["type"] in ("ConnReq", "ConnResp", "RetrReq") else other["ts"]
            for _ in range(2):  # once on each channel
                connection.receive(now_ms, bytes.fromhex(other["hex"]))
            given_sn = given_sn if frame["type"] == "RetrReq" and given_sn == frame["cs"] else other["sn"]
        if not connection.outgoing and frame["type"] == "Data":
            connection.send(frame["ts"], bytes.fromhex(frame["body"])[2:])
        elif not connection.outgoing and frame["body"] == "00000000":
            connection.close(frame["ts"])
        elif not connection.outgoing:
            # librasta puts its heartbeat off when data comes.
            assert 0 <= frame["ts"] - connection.due_ms() < (200 if "librasta" in name else 10)
            connection.wake(frame["ts"])
        sent, recorded = connection.outgoing.pop(0), bytes.fromhex(frame["hex"])
        if frame["type"] == "ConnResp" and frame["cts"] == 0:  # librasta echoes no time stamp there
            assert read(sent, settings)._replace(cts=0) == read(recorded, settings)
        else:
            assert sent == recorded
    if not name.endswith("timeout"):
        for other in theirs:
            connection.receive(other["ts"], bytes.fromhex(other["hex"]))
        data = [bytes.fromhex(f["body"])[2:] for f in frames if f["sender"] != own_id and f["type"] == "Data"]
        assert (connection.delivered, connection.state) == (data, State.CLOSED)
    assert (connection.outgoing, connection.rejected) == ([], {})


@pytest.mark.parametrize(("window", "mwa"), [(20, 10), (20, 19), (4, 2)])
def test_no_more_is_unconfirmed_than_the_peer_has_room_for(window, mwa):
    pair = Pair(n_sendmax=window, mwa=mwa)
    messages = [b"%d" % n for n in range(200)]
    for message in messages:
        pair.client.send(pair.now_ms, message)
        pair.server.send(pair.now_ms, message)
    assert max(len(pair.client.outgoing), len(pair.server.outgoing)) < window
    pair.run(5000)
    assert pair.server.delivered == pair.client.delivered == messages


@pytest.mark.parametrize(
    ("changes", "reason"),
    [
        ({"kind": Kind.RETR_DATA}, "unexpected type"),
        ({"cts": 1}, "protocol sequence error"),
        ({"kind": Kind.RETR_REQ, "body": b""}, "retransmission impossible"),
    ],
)
def test_a_breach_of_the_protocol_disconnects_with_its_reason(changes, reason):
    pair = Pair()
    pair.give(pair.forged(pair.taken(b"x"), **changes))
    pair.run(0)
    assert (pair.server.why_closed, pair.client.why_closed) == (reason, f"the peer disconnected: {reason}")


def test_a_server_refuses_an_old_version_and_is_not_put_off_by_a_bad_call():
    pair = Pair()
    for version, outcome in ((b"0301", State.CLOSED), (b"0303", State.UP)):
        pair.client.close(pair.now_ms)
        pair.run(0)
        pair.server.open(pair.now_ms, 7)
        pair.client.open(pair.now_ms, 8)
        call = pair.client.outgoing.pop()
        pair.give(pair.forged(call, sender=9), pair.forged(call, body=pdu.GREETING.pack(version, 20)))
        pair.run(0)
        assert (pair.client.state, pair.server.state) == (outcome, outcome)


@given(st.randoms(use_true_random=False), st.sampled_from([0.02, 0.1, 0.4]), st.integers(2**32 - 30, 2**32 - 1))
def test_over_any_network_messages_come_once_and_in_order_or_the_connection_closes(random, loss, near_wrap):
    pair, held = Pair(first_sn=near_wrap, now_ms=near_wrap - 400, crc="C", safety_code_bytes=0), {}

    def network(sender, datagram):
        if random.random() < loss:
            held.setdefault(sender, []).append(datagram)
            return []
        return [datagram, *held.pop(sender, [])] if random.random() < 0.3 else [datagram]

    pair.network, sent = network, {pair.client: [], pair.server: []}
    for number in range(30):
        if (end := random.choice(list(sent))).is_up:
            end.send(pair.now_ms, b"%d" % number)
            sent[end].append(b"%d" % number)
        pair.run(random.choice([0, 5, 80]))
    pair.network = lambda _, datagram: [datagram]
    pair.run(4000)
    for sender, receiver in ((pair.client, pair.server), (pair.server, pair.client)):
        assert receiver.delivered == sent[sender][: None if receiver.is_up else len(receiver.delivered)]


@given(st.binary(max_size=80), st.integers(0, 50))
def test_no_bytes_make_it_raise(noise, at):
    pair = Pair(safety_code_bytes=0)
    real = pair.taken(b"a message to damage")
    pair.give(noise, real[:at] + noise[:4] + real[at + 4 :])
    assert len(pair.server.delivered) <= 1


def test_settings_and_misuse_are_refused():
    for wrong in ({"crc": "F"}, {"mwa": 20}, {"t_max_ms": 500}, {"md4": (1, 2, 3)}, {"safety_code_bytes": 4}):
        with pytest.raises(ValueError, match=next(iter(wrong))):
            Settings(**wrong)
    with pytest.raises(ValueError, match="not up"):
        Connection(Settings(), 1, 2).send(0, b"x")
    pair = Pair()
    with pytest.raises(ValueError, match="already waiting"):
        for _ in range(1100):
            pair.client.send(pair.now_ms, b"x")
