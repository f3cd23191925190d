"""SCI: its telegrams and start-up, and elements that another process serves over RaSTA."""

import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.nodes.bench import RefusedError
from blockpost.protocol.sci import telegrams
from blockpost.protocol.sci.elements import simulated
from blockpost.protocol.sci.interlocking import AGAIN_AFTER_MS, START_WITHIN_MS, InterlockingSide
from blockpost.protocol.sci.session import Terms
from blockpost.protocol.sci.telegrams import Protocol
from blockpost.runtime.links.carrier import free_ports

from support.commands import blockpost, started
from support.scenarios import corridor, table, write_hardware, write_scenario

NAMES = b"IXL_________________", b"W1__________________"


class Talk:
    def __init__(self, protocol=Protocol.P, theirs=None, **terms):
        self.interlocking = InterlockingSide(Terms(protocol, "W1", "IXL", **terms))
        self.element = simulated(theirs or Terms(protocol, "W1", "IXL", **terms), "right", 1000)
        self.said = []
        self.interlocking.connected(0)
        self.settle(0)

    def settle(self, now_ms):
        self.element.wake(now_ms)
        self.interlocking.wake(now_ms)
        while self.interlocking.outgoing or self.element.outgoing:
            for sender, receiver in ((self.interlocking, self.element), (self.element, self.interlocking)):
                while sender.outgoing:
                    self.said.append(sender.outgoing.pop(0))
                    receiver.receive(now_ms, self.said[-1])


def test_points_start_up_and_move_in_these_bytes():
    talk = Talk()
    talk.interlocking.command("left")
    talk.settle(0)
    assert talk.interlocking.state == "no_end_position"
    talk.settle(1000)
    assert talk.interlocking.state == "left"
    down, up = b"".join(NAMES), b"".join(NAMES[::-1])
    assert talk.said == [
        b"\x40\x24\x00" + down + b"\x01",
        b"\x40\x25\x00" + up + b"\x02\x01\x00",
        b"\x40\x21\x00" + down,
        b"\x40\x22\x00" + up,
        b"\x40\x0b\x00" + up + b"\x01\xff",
        b"\x40\x23\x00" + up,
        b"\x40\x01\x00" + down + b"\x02",
        b"\x40\x0b\x00" + up + b"\x03\xff",
        b"\x40\x0b\x00" + up + b"\x02\xff",
    ]


def test_a_signal_and_a_section_have_their_payloads_and_byte_order_and_codes_are_settings():
    talk = Talk(Protocol.LS, byte_order="big", codes={"clear": 0xA1})
    talk.interlocking.command("clear")
    talk.settle(0)
    command, report = talk.said[-2:]
    assert (command[:3], report[:3], command[43], len(command), report[43:]) == (
        b"\x30\0\1",
        b"\x30\0\3",
        0xA1,
        61,
        command[43:],
    )
    assert talk.interlocking.state == "clear"
    talk.element.disconnected()
    assert talk.element.state == "stop"
    talk = Talk(Protocol.TDS)
    assert (talk.interlocking.state, talk.said[-2][:3], len(talk.said[-2])) == ("vacant", b"\x20\7\0", 50)


def test_jammed_points_say_that_they_have_failed():
    talk = Talk()
    talk.element.is_jammed = True
    talk.interlocking.command("left")
    for now_ms in (0, 1000):
        talk.settle(now_ms)
    assert (talk.interlocking.state, talk.interlocking.notes) == ("no_end_position", ["the points have failed to move"])


@pytest.mark.parametrize(
    ("theirs", "note"),
    [
        (Terms(Protocol.P, "W1", "IXL", version=3), "the element has version 3, not 1"),
        (Terms(Protocol.P, "W1", "IXL", byte_order="big"), "is the byte order right?"),
        (Terms(Protocol.P, "W2", "IXL"), "expected SCI-P from 'W1' to 'IXL', not SCI-P 'W2' > 'IXL' reset"),
        (Terms(Protocol.LS, "W1", "IXL"), "not SCI-LS"),
    ],
)
def test_a_start_up_that_fails_says_why_and_is_tried_again(theirs, note):
    talk = Talk(theirs=theirs)
    assert (talk.interlocking.state, note in talk.interlocking.notes[0]) == (None, True)
    talk.element = simulated(Terms(Protocol.P, "W1", "IXL"), "left", 0)
    talk.settle(AGAIN_AFTER_MS)
    assert talk.interlocking.state == "left"


def test_neither_side_does_without_the_start_up():
    talk = Talk()
    talk.element.disconnected()
    talk.interlocking.command("left")
    talk.settle(0)
    assert (talk.element.state, talk.interlocking.notes) == ("right", ["the element has reset"])
    talk.interlocking.connected(0)
    talk.interlocking.wake(START_WITHIN_MS)
    assert talk.interlocking.notes[-1] == "no version answer has come"


@given(
    st.sampled_from([Protocol.TDS, Protocol.LS, Protocol.P]),
    st.lists(st.tuples(st.booleans(), st.integers(0, 0x2C), st.binary(max_size=3))),
)
def test_no_telegram_makes_either_side_raise_or_talk_for_ever(protocol, strays):
    talk = Talk(protocol)
    for is_down, kind, payload in strays:
        data = bytes([protocol, kind, 0]) + b"".join(NAMES if is_down else NAMES[::-1]) + payload
        (talk.element if is_down else talk.interlocking).receive(0, data)
        assert telegrams.describe(data).startswith(f"SCI-{protocol.name}")
        talk.settle(0)
    talk.interlocking.connected(0)
    talk.settle(0)
    assert talk.interlocking.state is not None


LINE = corridor({"P": {"loops_m": [700]}}, length_m=2000, both_ways=False, head='[settings]\nstart = "06:00"')
ROWS = "1,W,,,06:00,,short\n1,P,2,06:03,06:04\n1,E\n2,W,,,06:01,,short\n2,P,1,06:06,06:07\n2,E"


def hardware(folder, own_id, **elements):
    ports = [str(port) for port in free_ports(4)]
    devices = [
        table("device", **{kind: element}, name=kind, id=0x61 + n, channels=ports[2:], throw_s=0.05, normal="left")
        for n, (kind, element) in enumerate(elements.items())
    ]
    settings = f'[rasta]\ncrc = "B"\nmd4 = [1, 2, 3, 4]\n[interlocking]\nid = {own_id}\nchannels = {ports[:2]}\n'
    return write_hardware(folder, settings, *devices)


def tell(server, line):
    print(line, file=server.stdin, flush=True)


def test_a_train_runs_over_served_points_and_killing_the_server_stops_the_next(start_bench, tmp_path):
    file = hardware(tmp_path, 0x60, points="P.west1-2")
    with started("serve", file) as server:
        server.stdout.readline()
        bench = start_bench(write_scenario(tmp_path, LINE, ROWS), hardware=file, speed=100, mode="manual")
        bench.command("ROUTE P.home-west1 P.exit-east2")
        bench.wait_for(lambda: bench.truth.sections("1") == ["P.2"], within_s=3600)
        server.kill()
        assert "SCI-P 'Blockpost' > 'points' move right" in server.stdout.read()
    (alarm,) = bench.wait_for(lambda: bench.display.alarms("points-undetected"), within_s=3600)
    bench.command("ROUTE P.home-west1 P.exit-east1")
    bench.advance(200)
    assert (alarm.subject, bench.truth.sections("2"), bench.truth.signal("P.home-west1")) == (
        "P.west1-2",
        ["W-P.1"],
        "stop",
    )

    with started("serve", file):
        bench.wait_for(lambda: bench.truth.sections("2") == ["P.1"], within_s=6000)
        assert bench.display.alarms("points-undetected") == []
        assert bench.close()["devices"]["points"]["connections"] >= 2
    assert blockpost("replay", bench.folder, "--verify").returncode == 0
    assert blockpost("tap", bench.folder, "--on", "points", "--out", tmp_path / "tap.pcapng").returncode == 0
    assert blockpost("decode", tmp_path / "tap.pcapng").returncode == 1
    decoded = blockpost("decode", tmp_path / "tap.pcapng", "--md4", "1,2,3,4")
    assert (decoded.returncode, "disc-req" in decoded.stdout, "position left" in decoded.stdout) == (0, True, True)


def test_a_devices_channels_can_be_made_to_fail(start_bench, tmp_path):
    file = hardware(tmp_path, 0x60, points="P.west1-2")
    with started("serve", file) as server:
        server.stdout.readline()
        bench = start_bench(write_scenario(tmp_path, LINE, ""), hardware=file, speed=20, mode="manual")

        def expect(state):
            bench.wait_for(lambda: bench.display.points("P.west1-2") == state, within_s=1200)

        with pytest.raises(RefusedError, match="unknown device 'W9'"):
            bench.inject("link", device="W9", outage=True)
        bench.inject("link", device="points", channel=1, corrupt=1)
        bench.inject("link", device="points", channel=2, delay_ms=20, duplicate=0.5)
        bench.advance(10)
        bench.command("POINTS P.west1-2 R")
        expect("reverse")
        outage = bench.inject("link", device="points", channel=2, direction="to-centre", outage=True)
        expect("undetected")
        bench.mend(outage)
        expect("reverse")
        assert bench.close()["devices"]["points"]["rejected"]["crc"] > 0
    assert blockpost("replay", bench.folder, "--verify").returncode == 0
    (tmp_path / "events.toml").write_text(table("event", kind="link", device="points", loss=0.5))
    refused = blockpost("run", "single-line", "--events", "events.toml", cwd=tmp_path)
    assert (refused.returncode, "events.toml, line 2, event: unknown device 'points'" in refused.stderr) == (2, True)


def test_a_served_signal_and_section_are_obeyed_and_fail_safe(start_bench, tmp_path):
    """Here the devices have the lower ids, so they are the clients."""
    file = hardware(tmp_path, 0x70, signal="P.home-west1", section="P.2")
    with started("serve", file) as server:
        server.stdout.readline()
        scenario = write_scenario(tmp_path, LINE, "")
        bench = start_bench(scenario, hardware=file, speed=20, mode="manual", expect_problems=True)

        def expect(signal, section):
            shown = bench.display
            bench.wait_for(
                lambda: (shown.signal("P.home-west1"), shown.section("P.2")) == (signal, section), within_s=1200
            )

        bench.command("ROUTE P.home-west1 P.exit-east2")
        expect("caution", "locked")
        for line, states in (
            ("section disturbed", ("stop", "occupied_locked")),
            ("section vacant", ("caution", "locked")),
            ("signal dark", ("stop", "locked")),
            ("signal caution", ("caution", "locked")),
        ):
            tell(server, line)
            expect(*states)
        for line in ("sginal jam", "signal purple", "signal jam"):
            tell(server, line)
        shown = list(iter(server.stdout.readline, "signal: jam\n"))
        assert [line[:24] for line in shown if line.startswith("refused")] == [
            "refused: unknown element",
            "refused: signal can be s",
        ]
        bench.command("CANCEL P.home-west1")
        expect("stop", "clear")
        bench.advance(100)
        bench.command("ROUTE P.home-west1 P.exit-east1")
        expect("caution", "clear")
    expect("stop", "occupied")
    (problem,) = bench.close()["problems"]
    assert "the device for signal P.home-west1 showed proceed when ordered to stop" in problem
