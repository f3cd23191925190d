"""Cases for any node on the bus."""

import msgpack

from blockpost.harness.conformance.bus_peer import BusRig
from blockpost.harness.conformance.cases import Cases, require
from blockpost.harness.conformance.requirements import LEAST_HISTORY
from blockpost.protocol import bus

CASES = Cases[BusRig]()


@CASES.add("B-1")
def its_frames_are_sound(rig: BusRig) -> None:
    rig.main.restart()  # each is checked as it comes


@CASES.add("B-2")
def only_messages_take_numbers(rig: BusRig) -> None:
    for _ in range(2):
        rig.main.restart()
        rig.main.expects(rig.main.sent + 1, "as before")


@CASES.add("B-3")
def unknown_keys_are_ignored(rig: BusRig) -> None:
    main, later = rig.main, {"later": [1, {"still": None}]}
    frame = main.frame(bus.Resend(), main.sent)
    main.send_raw(later | frame | {"body": later | frame["body"]})
    main.inbox.expect("a reset, for a resend that has unknown keys", bus.Reset)


@CASES.add("B-4")
def an_unknown_type_takes_its_number(rig: BusRig) -> None:
    rig.main.send_raw(rig.main.frame(rig.filler()) | {"body": {"type": "later", "value": 1}})
    rig.main.sent += 1
    rig.main.expects(rig.main.sent + 1, "after one of an unknown type")


@CASES.add("B-4")
def an_unreadable_message_takes_its_number(rig: BusRig) -> None:
    frame = rig.main.frame(rig.filler())
    rig.main.send_raw(frame | {"body": {"type": frame["body"]["type"]}})
    rig.main.sent += 1
    rig.main.expects(rig.main.sent + 1, "after one that lacks its fields")


@CASES.add("B-5")
def what_is_no_frame_is_dropped(rig: BusRig) -> None:
    frame = rig.main.frame(rig.filler())
    for wrong in (b"", b"\xc1", msgpack.packb(frame)[:-1], list(frame.values()), frame | {"seq": "1"}, b"\x91" * 5000):
        rig.main.send_raw(wrong)
    rig.main.expects(rig.main.sent + 1, "since none of those was a frame")


@CASES.add("B-5")
def another_version_of_the_bus_is_dropped(rig: BusRig) -> None:
    rig.main.send_raw(rig.main.frame(rig.filler()) | {"v": 200})
    rig.main.expects(rig.main.sent + 1, "since that frame was of version 200")


@CASES.add("B-5")
def another_sender_is_dropped(rig: BusRig) -> None:
    rig.main.send_raw(rig.main.frame(rig.filler()) | {"sender": "stranger"})
    rig.main.expects(rig.main.sent + 1, "since that frame was a stranger's")


@CASES.add("B-6")
def a_gap_is_asked_for(rig: BusRig) -> None:
    main, missing = rig.main, rig.main.sent + 1
    main.send_raw(after := main.frame(rig.filler(), missing + 1))
    main.inbox.expect(f"a resend from {missing}", bus.Resend, lambda resend: resend.first == missing)
    main.send(rig.filler())
    main.send_raw(after)
    main.sent += 1
    main.expects(missing + 2, "once the gap is filled")


@CASES.add("B-7")
def an_old_message_is_dropped(rig: BusRig) -> None:
    old = rig.main.frame(rig.filler())
    for _ in range(3):
        rig.main.send(rig.filler())
    rig.main.send_raw(old)
    rig.main.expects(rig.main.sent + 1, "since the last was an old one")


@CASES.add("B-8")
def a_lost_last_message_is_asked_for_at_each_heartbeat(rig: BusRig) -> None:
    main, missing = rig.main, rig.main.sent + 1
    for _ in range(2):
        main.send_raw(main.frame(bus.Heartbeat(), missing))
        main.inbox.expect(f"a resend from {missing}", bus.Resend, lambda resend: resend.first == missing)


@CASES.add("B-9")
def messages_are_sent_again_as_they_were(rig: BusRig) -> None:
    main = rig.main
    while len(main.heard) < LEAST_HISTORY:
        main.restart()
    numbers = list(main.heard)[4 - LEAST_HISTORY :]  # others may be on their way, and take a place
    main.send(bus.Resend(numbers[0]))
    for number in numbers:
        again = main.inbox.expect(f"message {number} again", bytes, never=lambda item: isinstance(item, bus.Reset))
        require(again == main.heard[number], f"message {number} again", bus.decode(again))


@CASES.add("B-10")
def a_fresh_start_brings_a_reset(rig: BusRig) -> None:
    rig.main.restart(None)


@CASES.add("B-10")
def what_it_does_not_have_brings_a_reset(rig: BusRig) -> None:
    rig.main.send(bus.Resend(0))
    rig.main.inbox.expect("a reset, since there is no message 0", bus.Reset)


@CASES.add("B-11")
def a_reset_passes_over_a_gap(rig: BusRig) -> None:
    rig.main.sent += 500
    rig.main.send(bus.Reset())
    rig.main.expects(rig.main.sent + 1, "after a reset")


@CASES.add("B-12")
def a_peer_may_start_again(rig: BusRig) -> None:
    rig.main.sent = 0
    rig.main.restart()
    rig.main.send(rig.filler())
    rig.main.expects(2, "from a peer that has started again")
