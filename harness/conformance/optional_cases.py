"""Cases for call-ons and level crossings. Each is skipped if the implementation does not know the kind of telegram."""

from msgspec.structs import replace

from blockpost.harness.conformance.cases import Cases, NotApplicableError, require
from blockpost.harness.conformance.comms_rig import CommsRig
from blockpost.harness.conformance.link_cases import reconnect
from blockpost.harness.conformance.requirements import ASK_AGAIN_MS
from blockpost.harness.conformance.station_rig import EQUIPMENT_MS, StationRig
from blockpost.nodes.comms.commands import CALL_ON_REPEATS
from blockpost.nodes.comms.crossings import MOST_STATUSES_PER_REQUEST
from blockpost.nodes.comms.equipment_monitor import PERIOD_MS
from blockpost.protocol import bus
from blockpost.protocol.field.states import CrossingState, ElementKind, SignalState
from blockpost.protocol.field.telegram import (
    CallOn,
    Command,
    Crossings,
    CrossingsRequest,
    Reply,
    Status,
    StatusRequest,
    Verb,
)

STATION_CASES, COMMS_CASES = Cases[StationRig](), Cases[CommsRig]()

_ROUTE, _CROSSING = "S1>S2", "X1"


def _platform_route(rig: StationRig) -> tuple[int, int]:
    """The numbers of a route that allows a call-on, and of its signal."""
    for (kind, index), number in rig.own.items():
        if kind is ElementKind.ROUTE and rig.scenario.infrastructure.control_table[index].allows_call_on:
            return number, rig.own[ElementKind.SIGNAL, rig.layout.routes[index].signal]
    raise NotApplicableError("the area has no route that allows a call-on")


def _call_on(rig: StationRig, command: Command) -> Reply:
    rig.send(command)
    rig.prove("F-15", "a telegram after a call-on to be answered")
    replies = [item for item in rig.inbox.passed if isinstance(item, Reply) and item.id == command.id]
    if not replies:
        raise NotApplicableError("the station has no call-ons")
    require(len(replies) == 1 and (replies[0].accepted or replies[0].reason), "one reply, with any reason", replies)
    return replies[0]


@STATION_CASES.add("F-21")
def a_call_on_is_answered_like_a_command(rig: StationRig) -> None:
    route, _ = _platform_route(rig)
    reply = _call_on(rig, command := rig.order(Verb.CALL_ON, route))
    rig.send(command)
    again = rig.inbox.expect("a reply to the same call-on", Reply, lambda other: other.id == command.id)
    require(again == reply, f"the same reply, {reply}", again)
    expired = rig.reply_to(rig.order(Verb.CALL_ON, route)._replace(expires_ms=0))
    require(not expired.accepted, "a refusal of a call-on that has expired", expired)
    rig.rejects("a call-on with another verb", rig.make(command._replace(verb=Verb.CANCEL_ROUTE)))
    rig.rejects("a command with the verb of a call-on", rig.make(Command(*command)))


@STATION_CASES.add("F-22", is_long=True)
def a_call_on_does_not_clear_with_no_train(rig: StationRig) -> None:
    route, signal = _platform_route(rig)
    if _call_on(rig, rig.order(Verb.CALL_ON, route)).accepted:
        rig.exchange.until(lambda: rig.state(signal) != SignalState.STOP, rig.exchange.real_s(EQUIPMENT_MS))
    rig.stays(signal, SignalState.STOP, "since no train has come")


def _ask_for_crossings(rig: StationRig) -> None:
    rig.send(CrossingsRequest())
    rig.prove("F-15", "a telegram after a crossings request to be answered")
    if not any(isinstance(item, Crossings) for item in rig.inbox.passed):
        raise NotApplicableError("the station reports no level crossings")


def _with_a_status(rig: StationRig) -> list[object]:
    rig.send(StatusRequest())
    rig.prove()
    return [*rig.inbox.passed]


@STATION_CASES.add("F-23")
def crossings_come_before_each_status(rig: StationRig) -> None:
    _ask_for_crossings(rig)
    for _ in range(2):
        kinds = [type(item) for item in _with_a_status(rig)]
        last = max((place for place, kind in enumerate(kinds) if kind is Status), default=0)
        heard = ", ".join(kind.__name__ for kind in kinds)
        require(kinds[last - 1 : last + 1] == [Crossings, Status], "a crossings telegram and then a status", heard)


@STATION_CASES.add("F-24")
def a_centre_that_has_started_again_is_sent_no_crossings(rig: StationRig) -> None:
    _ask_for_crossings(rig)
    rig.exchange.until(lambda: rig.now_ms() > rig.stamp_ms, 1)
    rig.sequence = 0
    rig.prove("T-15")
    unasked = [item for item in _with_a_status(rig) if isinstance(item, Crossings)]
    require(not unasked, "no crossings telegram, since this centre has not asked", unasked)


@STATION_CASES.add("F-24")
def a_new_connection_is_sent_no_crossings(rig: StationRig) -> None:
    _ask_for_crossings(rig)
    reconnect(rig)
    rig.prove()
    unasked = [item for item in _with_a_status(rig) if isinstance(item, Crossings)]
    require(not unasked, "no crossings telegram, since this centre has not asked", unasked)


def _passed_on(rig: CommsRig, command: bus.Command) -> CallOn:
    """One that is passed on at all comes before a later command."""
    rig.main.send(command)
    marker, element = rig.command("release_signal", "S6"), rig.numbers["signal", "S6"]
    sent = rig.inbox.expect("a command to release S6", Command, lambda c: c.element == element, requirement="C-9")
    call_ons = [item for item in rig.inbox.passed if isinstance(item, CallOn)]
    rig.send(Reply(sent.id, True))
    rig.outcome(marker)
    if not call_ons:
        raise NotApplicableError("the node has no call-ons")
    return call_ons[0]


@COMMS_CASES.add("C-26")
def a_call_on_is_passed_on_and_answered(rig: CommsRig) -> None:
    sent = _passed_on(rig, command := replace(rig.order("call_on", _ROUTE), start_ms=rig.now_ms() + 1234))
    rig.send(Reply(sent.id, False, "no room"))
    wanted = (Verb.CALL_ON, rig.numbers["route", _ROUTE], command.start_ms, command.expires_ms)
    require(sent[1:] == wanted, f"the route, start and expiry of {command}", sent)
    require((outcome := rig.outcome(command)) == bus.Outcome(command.id, False, "no room"), "the refusal", outcome)


@COMMS_CASES.add("C-27", is_long=True)
def a_call_on_that_is_never_answered_is_given_up(rig: CommsRig) -> None:
    command = replace(rig.order("call_on", _ROUTE), expires_ms=rig.now_ms() + rig.exchange.lag_ms)
    _passed_on(rig, command)
    rig.exchange.until(lambda: rig.now_ms() > command.expires_ms, 10)
    rig.send_status()
    patience_s = (CALL_ON_REPEATS + 1) * rig.exchange.timer_s(ASK_AGAIN_MS)
    outcome = rig.main.inbox.expect("a refusal", bus.Outcome, lambda one: one.id == command.id, more_s=patience_s)
    require(not outcome.accepted and outcome.reason, "a refusal with a reason", outcome)


def _is_asked_for_crossings(rig: CommsRig) -> bool:
    rig.inbox.unread.clear()
    for _ in range(MOST_STATUSES_PER_REQUEST + 1):
        rig.send_status()
    rig.prove()
    marker, element = rig.command("release_signal", "S6"), rig.numbers["signal", "S6"]
    sent = rig.inbox.expect("a command to release S6", Command, lambda c: c.element == element, requirement="C-9")
    is_asked = any(isinstance(item, CrossingsRequest) for item in rig.inbox.passed)
    rig.send(Reply(sent.id, True))
    rig.outcome(marker)
    return is_asked


def _await_request(rig: CommsRig) -> None:
    if not _is_asked_for_crossings(rig):
        raise NotApplicableError("the node does not ask for level crossings")
    rig.send(Crossings(bytes([CrossingState.OPEN])))
    rig.prove()


@COMMS_CASES.add("C-28")
def crossings_are_asked_for_again_when_they_stop_coming(rig: CommsRig) -> None:
    _await_request(rig)
    require(_is_asked_for_crossings(rig), "another crossings request", "none")


@COMMS_CASES.add("C-29")
def a_crossings_state_reaches_main(rig: CommsRig) -> None:
    _await_request(rig)
    for state in (CrossingState.CLOSING, CrossingState.CLOSED):
        rig.send(Crossings(bytes([state])))
        update = rig.main.inbox.expect("an update of the crossing", bus.Update, lambda one: one.crossings)
        require(update.crossings == [(_CROSSING, state.name.lower())], f"{_CROSSING} {state.name.lower()}", update)
    rig.main.restart()
    snapshot = rig.main.inbox.expect("a snapshot", bus.Snapshot, requirement="C-24")
    require(snapshot.crossings == [(_CROSSING, "closed")], f"{_CROSSING} closed in the snapshot", snapshot.crossings)


@COMMS_CASES.add("C-30", is_long=True)
def a_failed_crossing_raises_an_alarm(rig: CommsRig) -> None:
    _await_request(rig)
    for state in (CrossingState.FAILED, CrossingState.OPEN):
        rig.send(Crossings(bytes([state])))
        wanted = ("crossing-failed", _CROSSING, state is CrossingState.OPEN)
        rig.main.inbox.expect(
            f"the alarm crossing-failed for {_CROSSING}, {'cleared' if wanted[2] else 'raised'}",
            bus.Alarm,
            lambda alarm: (alarm.kind, alarm.subject, alarm.is_cleared) == wanted,  # noqa: B023
            more_s=rig.exchange.timer_s(2 * PERIOD_MS),
        )
