"""Cases for a field station."""

import time
from collections.abc import Iterator
from typing import NoReturn

from blockpost.harness.conformance.cases import BreachError, Cases, NotApplicableError, require
from blockpost.harness.conformance.link_cases import reconnect
from blockpost.harness.conformance.link_rig import altered
from blockpost.harness.conformance.requirements import LEAST_HISTORY, LEAST_REMEMBERED
from blockpost.harness.conformance.station_rig import EQUIPMENT_MS, StationRig
from blockpost.protocol.field import telegram
from blockpost.protocol.field.link import SEQUENCES, STATUS_PERIOD_MS
from blockpost.protocol.field.states import LOCKED, PROCEED, ElementKind, PointsState, RouteState, SignalState
from blockpost.protocol.field.telegram import Command, Forgotten, RepeatRequest, Reply, Status, Verb
from blockpost.protocol.field.telephone import Enquiry, Whereabouts
from blockpost.topology.model.layout import Route, SignalKind

CASES = Cases[StationRig]()

_AT_ONCE = 16  # requests on their way, which a small receiver has room for
_THROWS = {PointsState.NORMAL: Verb.THROW_NORMAL, PointsState.REVERSE: Verb.THROW_REVERSE}


def _accepted(reply: Reply, requirement: str | None = None) -> None:
    require(reply.accepted, "an acceptance", reply, requirement)


def _if_supported(reply: Reply) -> None:
    if not reply.accepted:
        raise NotApplicableError(f"the station refuses: {reply.reason}")


def _hold_and_release(rig: StationRig) -> tuple[Command, Reply, int]:
    """The command to hold, its reply, and what the signal shows in the end."""
    before, hold = rig.state(rig.signal), rig.order(Verb.HOLD_SIGNAL, rig.signal)
    _accepted(reply := rig.reply_to(hold), "F-6")
    rig.comes_to(rig.signal, SignalState.HELD, requirement="F-6")
    _accepted(rig.command(Verb.RELEASE_SIGNAL, rig.signal), "F-6")
    rig.comes_to(rig.signal, before, requirement="F-6")
    return hold, reply, before


def _routes(rig: StationRig) -> Iterator[tuple[int, Route]]:
    """Those over points, from an ordinary signal, and wholly in the area."""
    for (kind, index), number in rig.own.items():
        if kind is ElementKind.ROUTE and (route := rig.layout.routes[index]).points:
            is_inside = all((ElementKind.SECTION, section) in rig.own for section in route.sections)
            if is_inside and rig.layout.signals[route.signal].kind is SignalKind.CONTROLLED:
                yield number, route


def _route(rig: StationRig) -> tuple[int, Route]:
    if not (routes := list(_routes(rig))):
        raise NotApplicableError("the area has no route over points")
    return max(routes, key=lambda pair: pair[1].points[0][1])


def _set(rig: StationRig, requirement: str | None = None) -> tuple[int, Route]:
    number, route = _route(rig)
    _if_supported(rig.command(Verb.SET_ROUTE, number))
    rig.comes_to(number, RouteState.SET, requirement=requirement)
    return number, route


def _flood(rig: StationRig, telegrams: int) -> None:
    for _ in range(0, telegrams, _AT_ONCE):
        for _ in range(_AT_ONCE - 1):
            rig.send(rig.probe()[0])
        rig.prove()


def _repeats(rig: StationRig, first: int, wanted: int) -> list[bytes]:
    rig.is_repeat_awaited = True
    rig.send(RepeatRequest(first % SEQUENCES, wanted))
    rig.prove()
    return [item for item in rig.inbox.passed if isinstance(item, bytes)]


@CASES.add("T-3")
def its_telegrams_are_numbered_one_by_one(rig: StationRig) -> None:
    _flood(rig, 300)  # each is checked as it comes


@CASES.add("T-3", is_long=True)
def its_numbers_wrap(rig: StationRig) -> None:
    _flood(rig, SEQUENCES + _AT_ONCE)


@CASES.add("T-4")
def its_clock_keeps_pace(rig: StationRig) -> None:
    readings = []
    for rest_s in (0, 0.5):
        rig.exchange.rest(rest_s)
        asked_s = time.monotonic()
        rig.prove()
        assert rig.last is not None
        readings.append((asked_s, rig.exchange.real_s(rig.last.stamp_ms), time.monotonic()))
    (asked_s, first_s, answered_s), (again_s, second_s, end_s) = readings
    least_s, most_s = (again_s - answered_s) * 0.8, (end_s - asked_s) * 1.2
    expected = f"stamps that are {least_s:.2f} to {most_s:.2f} s of real time apart"
    require(least_s <= second_s - first_s <= most_s, expected, f"{second_s - first_s:.2f} s")


@CASES.add("T-5")
def a_body_of_the_wrong_size_is_rejected(rig: StationRig) -> None:
    command = rig.order(Verb.RELEASE_SIGNAL, rig.signal)
    rig.rejects("a command that is a byte short", altered(rig.make(command), lambda body: body[:-1]))
    rig.rejects("a command with a byte too many", altered(rig.make(command), lambda body: body + b"\0"))
    rig.rejects("too long a train number", rig.make(Enquiry(1, 0, "9" * (telegram.LONGEST_NUMBER_BYTES + 1))))


@CASES.add("F-1")
def a_status_request_is_answered(rig: StationRig) -> None:
    for _ in range(3):
        rig.send(telegram.StatusRequest())
        rig.prove()
        require(any(isinstance(item, Status) for item in rig.inbox.passed), "a status before the next answer", "none")


@CASES.add("F-2")
def a_new_connection_brings_a_status(rig: StationRig) -> None:
    for _ in range(2):
        reconnect(rig)
        rig.prove()
        require(any(isinstance(item, Status) for item in rig.inbox.passed), "a status before all else", "none")


@CASES.add("F-3", is_long=True)
def a_status_comes_unasked(rig: StationRig) -> None:
    rig.status()
    assert rig.last is not None
    before_ms = rig.last.stamp_ms
    rig.inbox.expect("a status, unasked", Status, more_s=rig.exchange.real_s(STATUS_PERIOD_MS))
    period_ms = rig.last.stamp_ms - before_ms
    require(period_ms <= STATUS_PERIOD_MS + rig.exchange.lag_ms, "a status in time", f"one after {period_ms} ms")


@CASES.add("F-4")
def a_change_is_reported_as_one(rig: StationRig) -> None:
    _accepted(rig.command(Verb.HOLD_SIGNAL, rig.signal), "F-6")
    rig.exchange.until(lambda: rig.state(rig.signal) == SignalState.HELD, rig.exchange.options.timeout_s)
    rig.status()  # which is checked against the changes
    rig.comes_to(rig.signal, SignalState.HELD, requirement="F-6")


@CASES.add("F-5")
def every_verb_gets_one_reply(rig: StationRig) -> None:
    first = {kind: number for (kind, _), number in reversed(rig.own.items())}
    verbs = [Verb.SET_ROUTE_OR_OTHER, Verb.CANCEL_ROUTE, Verb.RELEASE_SIGNAL, Verb.GIVE_CONTROL, Verb.TAKE_CONTROL]
    for verb in verbs:
        if (element := first.get(telegram.TARGETS[verb])) is not None:
            reply = rig.command(verb, element)
            require(reply.accepted or reply.reason, "a reason for refusing", reply)
            body, sign = rig.probe()
            rig.send(body)
            rig.inbox.expect("no second reply", object, sign, never=lambda item: isinstance(item, Reply))


@CASES.add("F-5")
def a_refusal_has_a_reason(rig: StationRig) -> None:
    reply = rig.command(Verb.CANCEL_ROUTE, _route(rig)[0])
    require(not reply.accepted and reply.reason, "a refusal, with a reason, to cancel a route that is not set", reply)


@CASES.add("F-6")
def a_signal_is_held_and_released(rig: StationRig) -> None:
    _hold_and_release(rig)
    _accepted(rig.command(Verb.RELEASE_SIGNAL, rig.signal))


@CASES.add("F-6", is_long=True)
def a_held_signal_does_not_clear_for_a_route(rig: StationRig) -> None:
    number, route = _route(rig)
    _accepted(rig.command(Verb.HOLD_SIGNAL, signal := rig.own[ElementKind.SIGNAL, route.signal]))
    _if_supported(rig.command(Verb.SET_ROUTE, number))
    rig.exchange.rest(rig.exchange.real_s(EQUIPMENT_MS))
    rig.stays(signal, SignalState.HELD, "since it has not been released")
    _accepted(rig.command(Verb.RELEASE_SIGNAL, signal))
    rig.comes_to(signal, *PROCEED)


@CASES.add("F-7")
def points_are_thrown_both_ways(rig: StationRig) -> None:
    if not rig.scenario.infrastructure.rules.has_full_points_information:
        raise NotApplicableError("free points do not report their position")
    points = rig.own[ElementKind.POINTS, _route(rig)[1].points[0][0]]
    for state in (PointsState.NORMAL, PointsState.REVERSE, PointsState.NORMAL):
        _if_supported(rig.command(_THROWS[state], points))
        rig.comes_to(points, state)


@CASES.add("F-8")
def a_route_is_set_and_cancelled(rig: StationRig) -> None:
    number, route = _set(rig)
    signal, sections = (
        rig.own[ElementKind.SIGNAL, route.signal],
        [rig.own[ElementKind.SECTION, section] for section in route.sections],
    )
    rig.comes_to(signal, *PROCEED)
    for points, position in route.points:
        rig.stays(rig.own[ElementKind.POINTS, points], list(_THROWS)[position], "for the route")
    for section in sections:
        rig.stays(section, LOCKED, "for the route")
    _accepted(rig.command(Verb.CANCEL_ROUTE, number))
    for element in (signal, number, *sections):
        rig.comes_to(element, 0)


@CASES.add("F-9")
def locked_points_are_not_thrown(rig: StationRig) -> None:
    points, position = _set(rig, "F-8")[1].points[0]
    reply = rig.command(list(_THROWS.values())[not position], rig.own[ElementKind.POINTS, points])
    require(not reply.accepted, "a refusal to throw points in a route that is set", reply)
    rig.stays(rig.own[ElementKind.POINTS, points], list(_THROWS)[position], "since a route is set over them")


@CASES.add("F-9", is_long=True)
def a_conflicting_route_is_not_set(rig: StationRig) -> None:
    number, route = _set(rig, "F-8")
    rivals = [(n, r) for n, r in _routes(rig) if r.signal != route.signal and set(r.sections) & set(route.sections)]
    if not rivals:
        raise NotApplicableError("no route conflicts with the first")
    rival, signal = rivals[0][0], rig.own[ElementKind.SIGNAL, rivals[0][1].signal]
    if rig.command(Verb.SET_ROUTE, rival).accepted:
        rig.exchange.until(lambda: rig.state(rival) == RouteState.SET, rig.exchange.real_s(EQUIPMENT_MS))
    require(rig.state(rival) != RouteState.SET, "one route set, not two that conflict", rig.name(rival, RouteState.SET))
    rig.stays(signal, SignalState.STOP, "since its route is not free")
    rig.stays(number, RouteState.SET, "as it was")


@CASES.add("F-10")
def a_repeated_command_is_not_carried_out_again(rig: StationRig) -> None:
    hold, reply, released = _hold_and_release(rig)
    require((again := rig.reply_to(hold)) == reply, f"the same reply, {reply}", again)
    rig.stays(rig.signal, released, "since the command to hold it was a repeat")


@CASES.add("F-10")
def commands_are_remembered_among_many(rig: StationRig) -> None:
    hold, _, released = _hold_and_release(rig)
    for _ in range(LEAST_REMEMBERED - 2):
        rig.command(Verb.RELEASE_SIGNAL, rig.signal)
    _accepted(rig.reply_to(hold))
    rig.stays(rig.signal, released, "since the command to hold it was a repeat")


@CASES.add("F-10")
def a_repeat_gets_its_reply_after_its_expiry(rig: StationRig) -> None:
    expires_ms = rig.now_ms() + rig.exchange.lag_ms
    command = rig.order(Verb.RELEASE_SIGNAL, rig.signal)._replace(expires_ms=expires_ms)
    reply = rig.reply_to(command)
    rig.exchange.until(lambda: rig.now_ms() > expires_ms + rig.exchange.lag_ms // 10, 10)
    require((again := rig.reply_to(command)) == reply, f"the same reply, {reply}", again)


@CASES.add("F-11")
def an_id_may_be_used_for_another_command(rig: StationRig) -> None:
    first = rig.order(Verb.RELEASE_SIGNAL, rig.signal)
    rig.reply_to(first)
    rig.reply_to(rig.order(Verb.HOLD_SIGNAL, rig.signal)._replace(id=first.id))
    rig.comes_to(rig.signal, SignalState.HELD)


@CASES.add("F-12")
def an_expired_command_is_refused(rig: StationRig) -> None:
    rig.prove()
    assert rig.last is not None
    before, command = rig.state(rig.signal), rig.order(Verb.HOLD_SIGNAL, rig.signal)
    reply = rig.reply_to(command._replace(expires_ms=max(rig.last.stamp_ms - 1, 0)))
    require(not reply.accepted, "a refusal of a command that has expired", reply)
    rig.stays(rig.signal, before, "since the command had expired")


@CASES.add("F-13")
def telegrams_are_repeated_as_they_were(rig: StationRig) -> None:
    _flood(rig, LEAST_HISTORY)
    for back, wanted in ((2, 1), (LEAST_HISTORY - 4, 5)):  # a status may be on its way, and take a place
        numbers = list(rig.heard)[-back:][:wanted]
        repeats = _repeats(rig, numbers[0], wanted)
        expected = f"telegrams {numbers[0]} to {numbers[-1]} again"
        require(repeats == [rig.heard[number] for number in numbers], expected, f"{len(repeats)} repeats")


@CASES.add("F-13")
def repeating_stops_at_the_latest(rig: StationRig) -> None:
    _flood(rig, 1)
    first, *_ = numbers = list(rig.heard)[-3:]
    repeats = _repeats(rig, first, 1000)
    require(repeats[:3] == [rig.heard[number] for number in numbers], "its last three again", f"{len(repeats)} repeats")
    require(len(set(repeats)) == len(repeats) < _AT_ONCE, "nothing from before them", f"{len(repeats)} repeats")


@CASES.add("F-14")
def what_it_never_sent_is_forgotten(rig: StationRig) -> None:
    assert rig.last is not None
    first = (rig.last.sequence + 1000) % SEQUENCES
    rig.send(RepeatRequest(first, 1))
    rig.inbox.expect(f"telegram {first} to be forgotten", Forgotten, Forgotten(first).__eq__, never=rig.is_effect)


@CASES.add("F-15")
def a_gap_holds_nothing_up(rig: StationRig) -> None:
    for missing in (1, 500):
        rig.skip(missing)
        rig.prove(expected=f"a telegram after a gap of {missing} to be answered")
        rig.prove()


@CASES.add("F-16")
def an_enquiry_after_no_train_is_answered(rig: StationRig) -> None:
    for identifier, number in enumerate(["no such", "Łódź" + "9" * 25, ""]):
        rig.send(Enquiry(identifier, 0, number))
        rig.prove("F-15", "a telegram after an enquiry to be answered")
        answers = [item for item in rig.inbox.passed if isinstance(item, Whereabouts)]
        if not answers and not identifier:
            _find_no_telephone(rig)
        require(answers == [wanted := Whereabouts(identifier, False, [], "")], str(wanted), answers or "none")


def _find_no_telephone(rig: StationRig) -> NoReturn:
    """No answer is allowed, but a late one is not: it would put a train back where it was."""

    def has_answered() -> bool:
        return any(isinstance(item, Whereabouts) for item in rig.inbox.unread)

    if rig.exchange.until(has_answered, rig.exchange.options.timeout_s):
        raise BreachError("a whereabouts before the reply to a later command", "one after it")
    raise NotApplicableError("the field has no telephone")


@CASES.add("F-17")
def answers_come_in_order(rig: StationRig) -> None:
    command, (later, sign) = rig.order(Verb.RELEASE_SIGNAL, rig.signal), rig.probe()
    for body in (command, later):
        rig.send(body)
    expected = "the reply to a command, before that to a later one"
    rig.inbox.expect(expected, Reply, lambda reply: reply.id == command.id, never=sign)
    rig.inbox.expect("the reply to the later command", object, sign)


@CASES.add("F-18", is_long=True)
def a_route_waits_for_its_start(rig: StationRig) -> None:
    number, start_ms = _route(rig)[0], rig.now_ms() + EQUIPMENT_MS
    _if_supported(rig.command(Verb.SET_ROUTE, number, start_ms))
    rig.exchange.until(lambda: rig.state(number) == RouteState.SET, rig.exchange.real_s(EQUIPMENT_MS))
    rig.comes_to(number, RouteState.SET, requirement="F-8")
    assert rig.last is not None
    require(rig.last.stamp_ms >= start_ms, f"the route to be set after {start_ms}", f"it set at {rig.last.stamp_ms}")
