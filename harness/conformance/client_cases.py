"""Cases for a client of the bus."""

from blockpost.harness.conformance.cases import Cases, require
from blockpost.harness.conformance.client_rig import ClientRig
from blockpost.nodes.main.client_feed import SILENT_FOR_S
from blockpost.protocol import bus

CASES = Cases[ClientRig]()


@CASES.add("K-1")
def it_begins_by_asking_for_a_fresh_start(rig: ClientRig) -> None:
    require(rig.first == bus.Resend(), "a resend without first", rig.first)


@CASES.add("K-2", is_long=True)
def it_takes_nothing_before_the_reset(rig: ClientRig) -> None:
    rig.await_beginning("it to begin again, after silence", SILENT_FOR_S)
    rig.main.inbox.unread.clear()
    rig.main.send_raw(rig.main.frame(rig.filler(), 1))
    rig.main.send_raw(rig.main.frame(bus.Heartbeat(), rig.main.sent + 5))
    resend = rig.main.inbox.expect("its request for a fresh start again", bus.Resend)
    require(resend.first is None, "a resend without first", resend)
    rig.welcome()


@CASES.add("K-3", is_long=True)
def it_shows_that_it_is_there(rig: ClientRig) -> None:
    rig.is_ticking = True
    for _ in range(2):
        before = rig.frames
        is_heard = rig.exchange.until(lambda: rig.frames > before, SILENT_FOR_S)  # noqa: B023
        require(is_heard, "some frame", f"none in {SILENT_FOR_S:g} s")


@CASES.add("K-4")
def unknown_tables_and_columns_are_passed_over(rig: ClientRig) -> None:
    now_ms = rig.now_ms
    rig.main.send(bus.Entries(now_ms, [("later", (now_ms, None, 1.5)), ("steps", (now_ms, "101", "T1", "later"))]))
    rig.main.expects(rig.main.sent + 1, "after rows that it does not know")


@CASES.add("K-5", is_long=True)
def it_begins_again_after_silence(rig: ClientRig) -> None:
    rig.await_beginning("it to begin again, after silence", SILENT_FOR_S)
    rig.welcome()
    rig.main.expects(rig.main.sent + 1, "after its fresh start")
