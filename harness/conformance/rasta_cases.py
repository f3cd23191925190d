"""Cases for an element's RaSTA. None needs SCI: what it confirms shows what it has accepted."""

from typing import Any

from blockpost.harness.conformance.cases import Cases, NotApplicableError, require
from blockpost.harness.conformance.element_rig import ElementRig
from blockpost.protocol.rasta import Settings
from blockpost.protocol.rasta import pdu as wire
from blockpost.protocol.rasta.pdu import Kind, Pdu, Reason, since

CASES = Cases[ElementRig]()

_FAREWELL = wire.FAREWELL.pack(0, Reason.USER_REQUEST)


def _drops(rig: ElementRig, what: str, settings: Settings | None = None, **changes: Any) -> None:
    """A DiscReq with something wrong, which would end the connection if it were taken."""
    rig.send_bytes(rig.datagram(rig.pdu(Kind.DISC_REQ, _FAREWELL)._replace(**changes), settings))
    rig.used(sn=0)
    rig.prove(f"the connection to go on after a DiscReq with {what}")


def _disconnects(rig: ElementRig, reason: Reason, more_s: float = 0) -> None:
    words = wire.reason_in(wire.FAREWELL.pack(0, reason))
    farewell = rig.expect(Kind.DISC_REQ, f"a DiscReq for {words}", more_s=more_s)
    require(wire.reason_in(farewell.body) == words, f"the reason {words}", wire.reason_in(farewell.body))


def _need_two_channels(rig: ElementRig) -> None:
    if len(rig.channels) < 2:
        raise NotApplicableError("it has one channel")


@CASES.add("R-1")
def its_datagrams_are_sound(rig: ElementRig) -> None:
    rig.prove()  # each is checked as it comes


@CASES.add("R-2")
def each_connection_is_numbered_afresh(rig: ElementRig) -> None:
    rig.connect()
    rig.prove()


@CASES.add("R-3")
def it_sends_on_every_channel(rig: ElementRig) -> None:
    _need_two_channels(rig)
    rig.prove()
    channels = [*rig.copies.values()][-1]
    rig.exchange.wait("its last datagram on both channels", lambda: len(channels) == 2, lambda: "it on only one")


@CASES.add("R-4")
def every_element_connects(rig: ElementRig) -> None:
    for device in rig.hardware.devices:
        greeting = rig.connect(device)
        version, window = wire.GREETING.unpack(greeting.body)
        require((version, window) == (wire.VERSION, rig.settings.n_sendmax), "0303 and n_sendmax", (version, window))
        require(rig.is_caller or greeting.cs == 0, "a ConnReq whose CS is 0", greeting.cs)
        rig.prove()


@CASES.add("R-5")
def a_lower_version_is_refused(rig: ElementRig) -> None:
    first = rig.greet(rig.device, wire.GREETING.pack(b"0101", rig.settings.n_sendmax), 1000)
    rig.inbox.unread.appendleft(first)
    _disconnects(rig, Reason.VERSION)


@CASES.add("R-6")
def it_sends_heartbeats(rig: ElementRig) -> None:
    stamps = [rig.expect(Kind.HEARTBEAT, "a heartbeat", more_s=rig.t_h_s).ts for _ in range(4)]
    shortest_ms = min(map(since, stamps[1:], stamps))
    require(
        shortest_ms <= 1.5 * rig.settings.t_h_ms, f"one every {rig.settings.t_h_ms} ms", f"{shortest_ms} ms at best"
    )


@CASES.add("R-7")
def it_confirms_without_waiting_for_its_heartbeat(rig: ElementRig) -> None:
    rig.prove()
    sent = [rig.send(Kind.HEARTBEAT) for _ in range(rig.settings.mwa + 1)]
    answer = rig.inbox.expect("a confirmation", Pdu, lambda pdu: since(pdu.cs, sent[0].sn) <= len(sent))
    confirmed = since(answer.cs, sent[0].sn) + 1
    require(confirmed <= rig.settings.mwa, f"a confirmation after {rig.settings.mwa} PDUs", f"one after {confirmed}")


@CASES.add("R-8")
def either_channel_is_enough(rig: ElementRig) -> None:
    _need_two_channels(rig)
    for channel in (0, 1):
        rig.channels = [channel]
        rig.prove(f"a heartbeat on channel {channel + 1} alone to be confirmed")


@CASES.add("R-8")
def a_late_copy_is_dropped(rig: ElementRig) -> None:
    rig.send_bytes(datagram := rig.datagram(rig.pdu(Kind.HEARTBEAT)))
    rig.used()
    rig.send(Kind.HEARTBEAT)
    rig.send_bytes(datagram)
    rig.prove("the connection to go on after a late copy")


@CASES.add("R-9")
def datagrams_are_put_back_in_order(rig: ElementRig) -> None:
    first = rig.datagram(rig.pdu(Kind.HEARTBEAT))
    rig.used()
    second = rig.send(Kind.HEARTBEAT)
    rig.send_bytes(first)
    rig.confirmation(second, "two heartbeats that came in the wrong order to be confirmed")


@CASES.add("R-10")
def a_damaged_datagram_is_dropped(rig: ElementRig) -> None:
    datagram = rig.datagram(rig.pdu(Kind.DISC_REQ, _FAREWELL))
    for damaged in (datagram[:-1], datagram[:20], datagram + b"\0", b"\1"):
        rig.send_bytes(damaged)
    rig.prove("the connection to go on after a DiscReq of the wrong length")


@CASES.add("R-10")
def a_wrong_crc_is_dropped(rig: ElementRig) -> None:
    if rig.settings.crc == "A":
        raise NotApplicableError("there is no CRC")
    datagram = rig.datagram(rig.pdu(Kind.DISC_REQ, _FAREWELL))
    rig.send_bytes(datagram[:-1] + bytes([datagram[-1] ^ 1]))
    rig.prove("the connection to go on after a DiscReq with a wrong CRC")


@CASES.add("R-11")
def a_wrong_safety_code_is_dropped(rig: ElementRig) -> None:
    if not rig.settings.safety_code_bytes:
        raise NotApplicableError("there is no safety code")
    _drops(rig, "a safety code from other start words", rig.other_words())


@CASES.add("R-12")
def other_ids_and_types_are_dropped(rig: ElementRig) -> None:
    _drops(rig, "another sender", sender=rig.hardware.interlocking.id ^ 2**30)
    _drops(rig, "another receiver", receiver=rig.device.party.id ^ 2**30)
    _drops(rig, "type 6299", kind=6299)


@CASES.add("R-13")
def a_number_out_of_range_is_dropped(rig: ElementRig) -> None:
    _drops(rig, "an SN that is behind", sn=since(rig.sn, 2))
    _drops(rig, "an SN far ahead", sn=since(rig.sn, -10 * rig.settings.n_sendmax - 5))


@CASES.add("R-14")
def a_false_confirmation_is_dropped(rig: ElementRig) -> None:
    _drops(rig, "a CS that it has not sent", cs=since(rig.confirmed[0], -1000))


@CASES.add("R-15")
def a_time_stamp_that_jumps_is_dropped(rig: ElementRig) -> None:
    for jump_ms in (2 * rig.settings.t_max_ms, -2 * rig.settings.t_max_ms):
        wrong = rig.pdu(Kind.HEARTBEAT)
        rig.send_bytes(rig.datagram(wrong._replace(ts=since(wrong.ts, -jump_ms))))
        rig.used(sn=0)
        rig.prove(f"a sound heartbeat to be confirmed, and not one whose TS jumps by {jump_ms} ms")


@CASES.add("R-16")
def a_gap_is_asked_for(rig: ElementRig) -> None:
    before = rig.send(Kind.HEARTBEAT)
    rig.used()
    rig.send(Kind.HEARTBEAT)
    rig.beats = False
    request = rig.expect(Kind.RETR_REQ, "a RetrReq")
    require(request.cs == before.sn, f"a RetrReq that confirms {before.sn}", request.cs)
    rig.send(Kind.RETR_RESP)
    rig.beats = True
    rig.prove("the heartbeat that ends the retransmission to be confirmed")


@CASES.add("R-17")
def a_retransmission_request_is_answered(rig: ElementRig) -> None:
    rig.prove()
    rig.confirms = False
    rig.expect(Kind.HEARTBEAT, "a heartbeat", "R-6", rig.t_h_s)
    rig.beats = False
    rig.send(Kind.RETR_REQ)
    rig.expect(Kind.RETR_RESP, "a RetrResp")
    rig.confirms = rig.beats = True
    rig.expect(Kind.HEARTBEAT, "a heartbeat, to end the retransmission")
    rig.prove()


@CASES.add("R-18")
def silence_ends_the_connection(rig: ElementRig) -> None:
    rig.beats, t_max_ms = False, rig.settings.t_max_ms
    echoed_ms = rig.send(Kind.HEARTBEAT).cts
    _disconnects(rig, Reason.TIMEOUT, t_max_ms / 1000)
    assert rig.last is not None
    age_ms = since(rig.last.ts, echoed_ms)
    require(age_ms <= 2 * t_max_ms, f"a timeout after {t_max_ms} ms", f"one after {age_ms} ms")


@CASES.add("R-19")
def a_pdu_out_of_turn_ends_the_connection(rig: ElementRig) -> None:
    rig.send(Kind.RETR_RESP)
    _disconnects(rig, Reason.UNEXPECTED_TYPE)


@CASES.add("R-20")
def a_disconnection_request_ends_the_connection(rig: ElementRig) -> None:
    farewell = rig.send(Kind.DISC_REQ, _FAREWELL)
    rig.beats = False
    rig.exchange.rest(rig.t_h_s * 3)
    late = [pdu for pdu in rig.inbox.unread if isinstance(pdu, Pdu)]  # one or two may have been on their way
    require(len(late) < 3 and all(pdu.cs != farewell.sn for pdu in late), "nothing after a DiscReq", late[-1:])
    rig.connect()


@CASES.add("R-21")
def sequence_numbers_may_wrap(rig: ElementRig) -> None:
    rig.connect(first_sn=2**32 - 3)
    for _ in range(3):
        rig.send(Kind.HEARTBEAT)
    rig.prove("a heartbeat to be confirmed after the SN has wrapped")


@CASES.add("R-22")
def it_keeps_within_the_window(rig: ElementRig) -> None:
    rig.connect(window=2)
    rig.prove()
    rig.confirms, (confirmed, _) = False, rig.confirmed
    for _ in range(3):  # each of these is due a confirmation
        for _ in range(rig.settings.mwa):
            rig.send(Kind.HEARTBEAT)
    rig.exchange.rest(rig.t_h_s * 3)
    unconfirmed = [pdu for pdu in rig.inbox.unread if isinstance(pdu, Pdu) and pdu.kind is not Kind.DISC_REQ]
    most = max((since(pdu.sn, confirmed) for pdu in unconfirmed), default=0)
    require(most <= 2, "at most 2 PDUs unconfirmed", most)
