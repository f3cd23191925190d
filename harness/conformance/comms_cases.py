"""Cases for a comms node's link and commands."""

import time

from msgspec.structs import replace

from blockpost.harness.conformance.cases import Cases, require
from blockpost.harness.conformance.comms_rig import CommsRig, State
from blockpost.harness.conformance.link_cases import reconnect
from blockpost.harness.conformance.link_rig import Sign, altered
from blockpost.harness.conformance.requirements import ASK_AGAIN_MS, SUPERVISION_MS
from blockpost.protocol import bus
from blockpost.protocol.bus.stream import HEARTBEAT_PERIOD_MS
from blockpost.protocol.field.link import GIVE_UP_AFTER_MS, OLDEST_MS, SILENCE_MS
from blockpost.protocol.field.states import STATE_NAMES
from blockpost.protocol.field.telegram import Command, Forgotten, RepeatRequest, Reply, Status, StatusRequest, Verb

CASES = Cases[CommsRig]()

_HELD: State = ("signal", "S7", "held")


def _states(rig: CommsRig) -> list[State]:
    return [state for update in rig.news for state in update.states]


def _gap(rig: CommsRig) -> tuple[int, bytes, Sign]:
    """Loses a change, and sends another. Returns the number and the bytes of the lost one."""
    rig.answers_repeats = False
    missing, lost, (body, sign) = rig.sequence, rig.number(rig.changes(_HELD)), rig.probe()
    rig.send(body)
    expected = f"a request to repeat telegram {missing}"
    request = rig.inbox.expect(
        expected, RepeatRequest, lambda r: r.first == missing, more_s=_again_s(rig), requirement="C-4"
    )
    require(request == RepeatRequest(missing, 1), str(RepeatRequest(missing, 1)), request, "C-4")
    return missing, lost, sign


def _again_s(rig: CommsRig) -> float:
    return rig.exchange.timer_s(ASK_AGAIN_MS)


def _telegram_for(rig: CommsRig, verb: Verb, kind: str, name: str) -> Command:
    wanted = (verb, rig.numbers[kind, name])
    return rig.inbox.expect(
        f"a command to {verb.name.lower()} {name}", Command, lambda c: c[1:3] == wanted, requirement="C-9"
    )


def _nothing_reaches_the_station(rig: CommsRig, why: str, but: int | None = None) -> None:
    """What was going to would come before a later command."""
    marker = rig.command("release_signal", "S6")
    sent = _telegram_for(rig, Verb.RELEASE_SIGNAL, "signal", "S6")
    others = [item for item in rig.inbox.passed if isinstance(item, Command) and item.id != but]
    rig.send(Reply(sent.id, True))
    require(not others, f"no command telegram, {why}", others[:1])
    rig.outcome(marker)


@CASES.add("T-5")
def a_body_of_the_wrong_size_is_rejected(rig: CommsRig) -> None:
    rig.rejects("a change and a half", altered(rig.decoy(), lambda body: body + b"\0"))
    rig.rejects("a status of too few elements", rig.make(Status(bytes([1]) * (len(rig.states) - 1))))


@CASES.add("C-1")
def a_new_connection_brings_a_status_request(rig: CommsRig) -> None:
    reconnect(rig)
    rig.inbox.expect("a status request", StatusRequest)


@CASES.add("C-2")
def changes_reach_main_by_name_and_in_order(rig: CommsRig) -> None:
    states = [("route", "S6>S7", "setting"), ("points", "P2", "undetected"), ("section", "P2", "locked_restricted")]
    states += [("points", "P2", "reverse"), _HELD]
    rig.send(rig.changes(*states))
    stamp_ms = rig.stamp_ms
    rig.exchange.wait(f"updates with {states}", lambda: _states(rig) == states, lambda: f"only {_states(rig)}")
    stamps = {update.stamp_ms for update in rig.news if update.states}
    require(stamps == {stamp_ms}, f"the telegram's stamp, {stamp_ms}", stamps)


@CASES.add("C-3")
def what_is_new_in_a_status_reaches_main(rig: CommsRig) -> None:
    states = [("points", "P1", "reverse"), _HELD, ("route", "entry:W>S1", "setting")]
    for element, state in rig.changes(*states).changes:
        rig.states[element] = state
    rig.send_status()
    rig.exchange.wait(
        f"updates with {states}", lambda: set(states) <= set(_states(rig)), lambda: f"only {_states(rig)}"
    )


@CASES.add("C-4")
def a_lost_telegram_is_asked_for_and_put_in_order(rig: CommsRig) -> None:
    _, lost, sign = _gap(rig)
    rig.send_bytes(lost, "again")
    rig.main.inbox.expect("the lost change first", bus.Update, lambda update: _HELD in update.states, never=sign)
    rig.main.inbox.expect("the change that was held", object, sign)


@CASES.add("C-4", is_long=True)
def a_repeat_may_be_old(rig: CommsRig) -> None:
    _, lost, _ = _gap(rig)
    rig.exchange.rest(rig.exchange.timer_s(OLDEST_MS + 10_000))
    rig.send_bytes(lost, "again, and old")
    rig.main.inbox.expect("the lost change", bus.Update, lambda update: _HELD in update.states)


@CASES.add("C-5")
def it_keeps_asking(rig: CommsRig) -> None:
    missing, lost, _ = _gap(rig)
    rig.inbox.expect("the request again", RepeatRequest, lambda request: request.first == missing, more_s=_again_s(rig))
    rig.send_bytes(lost, "again")


@CASES.add("C-6")
def a_forgotten_telegram_is_made_up_for_by_a_status(rig: CommsRig) -> None:
    rig.answers_status = False
    missing, _, sign = _gap(rig)
    rig.send(Forgotten(missing))
    rig.inbox.expect("a status request", StatusRequest, more_s=_again_s(rig))
    require(not any(map(sign, rig.news)), "no changes until there is a status", _states(rig))
    rig.send_status()
    rig.main.inbox.expect("the lost change, from the status", bus.Update, lambda update: _HELD in update.states)


@CASES.add("C-7", is_long=True)
def a_gap_is_given_up_in_the_end(rig: CommsRig) -> None:
    _gap(rig)
    patience_s = rig.exchange.timer_s(GIVE_UP_AFTER_MS + ASK_AGAIN_MS)
    rig.main.inbox.expect("the lost change, from a status", bus.Update, lambda u: _HELD in u.states, more_s=patience_s)


@CASES.add("C-8", is_long=True)
def silence_makes_the_area_unknown(rig: CommsRig) -> None:
    rig.answers_status, since_s = False, time.monotonic()
    rig.prove()
    patience_s = rig.exchange.timer_s(SILENCE_MS)
    rig.main.inbox.expect("the area unknown", bus.Availability, lambda news: not news.known, more_s=patience_s)
    after_s, least_s = time.monotonic() - since_s, rig.exchange.real_s(SILENCE_MS) * 0.95
    require(after_s >= least_s, f"the area known for {least_s:.3g} s of real time", f"it unknown after {after_s:.3g} s")
    rig.answers_status = True
    rig.send_status()
    rig.main.inbox.expect("the area known again", bus.Availability, lambda news: news.known)


@CASES.add("C-9")
def a_command_is_passed_on_and_answered(rig: CommsRig) -> None:
    tries: list[tuple[bus.Verb, str, str]] = [("set_route", "route", "S1>S3"), ("throw_reverse", "points", "P2")]
    for verb, kind, name in tries:
        rig.main.send(command := replace(rig.order(verb, name), start_ms=rig.now_ms() + 1234))
        sent = _telegram_for(rig, Verb[verb.upper()], kind, name)
        require(sent[3:] == (command.start_ms, command.expires_ms), f"the start and expiry of {command}", sent)
        rig.send(Reply(sent.id, False, "zajęty"))
        require((outcome := rig.outcome(command)) == bus.Outcome(command.id, False, "zajęty"), "the refusal", outcome)
    command = rig.command("release_signal", "S7")
    rig.send(Reply(_telegram_for(rig, Verb.RELEASE_SIGNAL, "signal", "S7").id, True))
    require((outcome := rig.outcome(command)).accepted, "the acceptance", outcome)


@CASES.add("C-10")
def a_command_is_repeated_until_it_is_answered(rig: CommsRig) -> None:
    command = rig.command("release_signal", "S7")
    sent = _telegram_for(rig, Verb.RELEASE_SIGNAL, "signal", "S7")
    again = rig.inbox.expect(
        "the command again", Command, lambda other: other.element == sent.element, more_s=_again_s(rig)
    )
    rig.send(Reply(again.id, True))
    require(again == sent, str(sent), again)
    rig.outcome(command)


@CASES.add("C-11")
def a_command_that_comes_twice_is_passed_on_once(rig: CommsRig) -> None:
    command = rig.command("release_signal", "S7")
    rig.send(Reply(first := _telegram_for(rig, Verb.RELEASE_SIGNAL, "signal", "S7").id, True))
    rig.outcome(command)
    rig.main.send(command)
    _nothing_reaches_the_station(rig, "since that id has been seen", but=first)


@CASES.add("C-12")
def an_expired_command_is_refused(rig: CommsRig) -> None:
    rig.main.send(
        command := replace(rig.order("release_signal", "S7"), expires_ms=rig.now_ms() - OLDEST_MS - rig.exchange.lag_ms)
    )
    require(not (outcome := rig.outcome(command)).accepted and outcome.reason, "a refusal with a reason", outcome)
    _nothing_reaches_the_station(rig, "since the command had expired")


@CASES.add("C-12")
def a_command_for_no_such_element_is_refused(rig: CommsRig) -> None:
    for target in ("no such", "P1", "B.1"):
        outcome = rig.outcome(rig.command("hold_signal", target))
        require(not outcome.accepted and outcome.reason, "a refusal with a reason", outcome)
    _nothing_reaches_the_station(rig, "since the area has no such signal")


@CASES.add("C-13")
def commands_for_one_signal_go_one_at_a_time(rig: CommsRig) -> None:
    commands = [rig.command("hold_signal", "S7"), rig.command("release_signal", "S7")]
    first = _telegram_for(rig, Verb.HOLD_SIGNAL, "signal", "S7")
    _nothing_reaches_the_station(rig, "until the last for that signal is answered", but=first.id)
    rig.send(Reply(first.id, False, "no"))
    rig.send(Reply(_telegram_for(rig, Verb.RELEASE_SIGNAL, "signal", "S7").id, True))
    rig.outcome(commands[1])


@CASES.add("C-14", is_long=True)
def a_command_that_is_not_carried_out_raises_an_alarm(rig: CommsRig) -> None:
    rig.command("throw_reverse", "P2")
    rig.send(Reply(_telegram_for(rig, Verb.THROW_REVERSE, "points", "P2").id, True))
    patience_s = rig.exchange.timer_s(SUPERVISION_MS + rig.scenario.infrastructure.equipment.throw_ms)
    for is_cleared in (False, True):
        rig.main.inbox.expect(
            f"the alarm command-failed for P2, {'cleared' if is_cleared else 'raised'}",
            bus.Alarm,
            lambda alarm: (alarm.kind, alarm.subject, alarm.is_cleared) == ("command-failed", "P2", is_cleared),  # noqa: B023
            more_s=patience_s,
        )
        rig.send(rig.changes(("points", "P2", "reverse")))


@CASES.add("C-24")
def a_snapshot_has_every_state(rig: CommsRig) -> None:
    rig.send(rig.changes(_HELD))
    rig.prove()
    rig.main.restart()
    snapshot = rig.main.inbox.expect("a snapshot", bus.Snapshot)
    elements = zip(rig.table.elements, rig.states, strict=True)
    wanted = {(kind, name, STATE_NAMES[kind][state]) for (kind, _, name), state in elements}
    require(
        set(snapshot.states) == wanted,
        "every state as it is",
        f"these wrong or missing: {wanted ^ set(snapshot.states)}",
    )
    require(snapshot.known, "the area known", snapshot)


@CASES.add("B-6")
def a_command_after_a_gap_is_not_carried_out(rig: CommsRig) -> None:
    early = rig.order("hold_signal", "no such")
    rig.main.send_raw(rig.main.frame(early, rig.main.sent + 500))
    rig.outcome(
        rig.command("hold_signal", "no such"), never=lambda item: isinstance(item, bus.Outcome) and item.id == early.id
    )


@CASES.add("B-7")
def a_command_under_an_old_number_is_not_carried_out(rig: CommsRig) -> None:
    old = rig.order("hold_signal", "no such")
    rig.main.send_raw(rig.main.frame(old, rig.main.sent))
    rig.outcome(
        rig.command("hold_signal", "no such"), never=lambda item: isinstance(item, bus.Outcome) and item.id == old.id
    )


@CASES.add("B-13", is_long=True)
def it_sends_heartbeats(rig: CommsRig) -> None:
    for _ in range(2):
        rig.main.inbox.expect("a heartbeat", bus.Heartbeat, more_s=rig.exchange.real_s(HEARTBEAT_PERIOD_MS))
