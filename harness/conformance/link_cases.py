"""Cases for either end of a field link."""

from blockpost.harness.conformance.cases import Cases, NotApplicableError, require
from blockpost.harness.conformance.link_rig import HEADER, LinkRig, altered
from blockpost.protocol.field import telegram
from blockpost.protocol.field.framing import LARGEST_FRAME_BYTES, frame
from blockpost.protocol.field.link import OLDEST_MS, SEQUENCES
from blockpost.runtime.links.carrier import Stream
from blockpost.runtime.links.tcp import Tcp

CASES = Cases[LinkRig]()


def _stream(rig: LinkRig) -> Stream:
    if not isinstance(rig.carrier, Stream):
        raise NotApplicableError("UDP has no frames")
    return rig.carrier


def _trickle(rig: LinkRig, what: str, pieces: list[bytes]) -> None:
    rig.exchange.note("link >", b"".join(pieces), lambda _: what)
    for piece in pieces:
        _stream(rig).send_unframed(piece)
        rig.exchange.rest(0)


def _too_far_ms(rig: LinkRig) -> int:
    """Even for a telegram that is a whole timeout on its way."""
    options = rig.exchange.options
    return OLDEST_MS + rig.exchange.lag_ms + 5000 + round(options.timeout_s * options.speed * 1000)


def reconnect(rig: LinkRig) -> None:
    if not isinstance(rig.carrier, Tcp):
        raise NotApplicableError("only TCP has connections")
    rig.exchange.note("link >", b"", lambda _: "hangs up")
    rig.carrier.hang_up()
    rig.may_skip = True
    rig.inbox.unread.clear()
    rig.exchange.wait("a new connection", lambda: rig.carrier.is_connected, requirement="T-16")


@CASES.add("T-1")
def what_it_sends_is_sound(rig: LinkRig) -> None:
    rig.prove()
    require(rig.heard, "a telegram", "none")  # each is checked as it comes


@CASES.add("T-2")
def a_frame_may_come_a_byte_at_a_time(rig: LinkRig) -> None:
    _stream(rig)
    body, sign = rig.probe()
    _trickle(rig, "a sound frame, a byte at a time", [bytes([byte]) for byte in frame(rig.number(body))])
    rig.effects.expect("the telegram to have its effect", object, sign)


@CASES.add("T-2")
def frames_may_come_together(rig: LinkRig) -> None:
    _stream(rig)
    probes = [rig.probe() for _ in range(3)]
    _trickle(rig, "three sound frames", [b"".join(frame(rig.number(body)) for body, _ in probes)])
    for _, sign in probes:
        rig.effects.expect("each of three telegrams to have its effect", object, sign)


@CASES.add("T-2")
def a_frame_after_noise_is_found(rig: LinkRig) -> None:
    for noise in (frame(rig.decoy())[:9], bytes(5) + b"\xff\x01\x02", b"\x55" * (LARGEST_FRAME_BYTES + 100)):
        _trickle(rig, "noise", [noise])
        rig.prove()


@CASES.add("T-5")
def a_telegram_cut_short_is_rejected(rig: LinkRig) -> None:
    for kept in (1, HEADER.size, -1):
        rig.rejects("a telegram cut short", rig.decoy()[:kept])


@CASES.add("T-5")
def a_wrong_length_is_rejected(rig: LinkRig) -> None:
    for length in (0, 60, 2**16 - 1):
        rig.rejects(f"a telegram whose length says {length}", rig.decoy(length=length))


@CASES.add("T-6")
def a_wrong_crc_is_rejected(rig: LinkRig) -> None:
    for byte in range(-4, 0):
        data = bytearray(rig.decoy())
        data[byte] ^= 1
        rig.rejects("a telegram with a wrong CRC", bytes(data))


@CASES.add("T-7")
def another_version_is_rejected(rig: LinkRig) -> None:
    for version in (0, 200):
        rig.rejects(f"a telegram of version {version}", rig.decoy(version=version))


@CASES.add("T-8")
def an_unknown_kind_is_rejected(rig: LinkRig) -> None:
    for kind in (0, 100, 255):
        rig.rejects(f"a telegram of kind {kind}", rig.decoy(kind=kind))


@CASES.add("T-8")
def a_kind_of_its_own_is_rejected(rig: LinkRig) -> None:
    assert rig.last is not None
    rig.rejects("its own telegram, sent back", rig.make(rig.last.body))


@CASES.add("T-9")
def another_address_is_rejected(rig: LinkRig) -> None:
    for address in (0, rig.table.address + 1, rig.table.address + 256):
        rig.rejects(f"a telegram for address {address}", rig.decoy(address=address))


@CASES.add("T-10")
def a_duplicate_is_rejected(rig: LinkRig) -> None:
    rig.rejects("a telegram sent twice", rig.prove())


@CASES.add("T-10")
def a_replay_is_rejected(rig: LinkRig) -> None:
    recorded = rig.prove()
    rig.prove()
    rig.rejects("a replayed telegram", recorded)


@CASES.add("T-11")
def an_old_telegram_is_rejected(rig: LinkRig) -> None:
    if rig.now_ms() < _too_far_ms(rig):
        raise NotApplicableError("railway time is too near 0 for a stamp to be old")
    rig.rejects("an old telegram", rig.decoy(stamp=rig.now_ms() - _too_far_ms(rig)))


@CASES.add("T-11")
def a_telegram_from_the_future_is_rejected(rig: LinkRig) -> None:
    rig.rejects("a telegram from the future", rig.decoy(stamp=rig.now_ms() + _too_far_ms(rig)))


@CASES.add("T-11", is_long=True)
def a_telegram_that_is_a_little_late_is_accepted(rig: LinkRig) -> None:
    body, sign = rig.probe()
    data = rig.number(body)
    rig.exchange.rest(rig.exchange.real_s(OLDEST_MS // 2))
    rig.send_bytes(data, "late")
    rig.effects.expect("a telegram of half the greatest age to have its effect", object, sign)


@CASES.add("T-12")
def a_value_out_of_range_is_rejected(rig: LinkRig) -> None:
    for data in rig.out_of_range():
        rig.rejects("a telegram with a value out of range", altered(data, sequence=rig.sequence, stamp=rig.stamp_ms))


@CASES.add("T-13")
def rejected_telegrams_leave_no_trace(rig: LinkRig) -> None:
    for ahead in range(3):
        rig.send_bytes(rig.decoy(sequence=(rig.sequence + ahead) % SEQUENCES, version=0, address=0)[:-1], "wrong")
    for _ in range(3):
        rig.prove(expected="the number of a rejected telegram to be free for a sound one")


@CASES.add("T-14")
def numbers_received_may_wrap(rig: LinkRig) -> None:
    while (rest := SEQUENCES - 16 - rig.sequence) > 0:
        rig.skip(min(rest, SEQUENCES // 3))
        rig.prove("F-15" if rig.greeting is telegram.Status else "C-6", "it to go on after a long gap")
    while rig.sequence >= SEQUENCES // 2 or rig.sequence < 3:
        data = rig.prove(expected=f"telegram {rig.sequence} to have its effect")
        if rig.sequence == 1:
            rig.rejects("telegram 0 again", data)


@CASES.add("T-15")
def the_other_end_may_start_again(rig: LinkRig) -> None:
    for _ in range(3):
        rig.prove()
    rig.exchange.wait("time to pass", lambda: rig.now_ms() > rig.stamp_ms)
    rig.skip(-3 if rig.sequence >= SEQUENCES // 2 else -rig.sequence)
    rig.start_afresh()
    for _ in range(2):
        rig.prove(expected="a telegram with an earlier number and a later stamp to have its effect")


@CASES.add("T-16")
def a_new_connection_carries_on(rig: LinkRig) -> None:
    recorded = rig.prove()
    reconnect(rig)
    rig.rejects("a telegram from the last connection", recorded)
