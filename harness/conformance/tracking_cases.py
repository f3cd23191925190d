"""Cases for a comms node's tracking. The station's indications are those of trains on the test track.

Trains go by track 2. Track 1 is kept for false occupations, after which a tracker may distrust it for a while.
"""

from collections.abc import Sequence

from blockpost.harness.conformance.cases import Cases, require
from blockpost.harness.conformance.comms_rig import CommsRig, State
from blockpost.protocol import bus
from blockpost.protocol.field.telegram import TrainNumber
from blockpost.protocol.field.telephone import Enquiry, Whereabouts

CASES = Cases[CommsRig]()

_SECTION_MS = 4000  # longer than any takes at line speed
_NUDGE_MS = 30_000


def _show(rig: CommsRig, *states: State) -> None:
    rig.send(rig.changes(*states))


def _said(rig: CommsRig, field: str) -> list[object]:
    return [entry for update in rig.news for entry in getattr(update, field)]


def _has_said(rig: CommsRig, field: str, entries: Sequence[object], requirement: str | None = None) -> None:
    """That, and nothing else, since the news was last cleared."""
    rig.prove("C-2")
    require(_said(rig, field) == entries, f"{field} {entries}", _said(rig, field), requirement)


def _take_route(rig: CommsRig, name: str, behind: str | None) -> None:
    """Sets a route, and runs a train through it from the section `behind` its signal."""
    layout = rig.scenario.layout
    route = next(route for route in layout.routes if route.id == name)
    signal = layout.signals[route.signal].id
    sections = [own for s in route.sections if ("section", own := layout.sections[s].id) in rig.numbers]
    _show(
        rig,
        *(("points", layout.points[points].id, position.name.lower()) for points, position in route.points),
        *(("section", section, "locked") for section in sections),
        ("route", name, "set"),
        ("signal", signal, "clear"),
    )
    for last, section in zip([behind, *sections], sections, strict=False):
        _wait(rig)
        passing: list[State] = [("signal", signal, "stop"), ("route", name, "in_use")] if last == behind else []
        _show(rig, ("section", section, "occupied_locked"), *passing)
        if last:
            _show(rig, ("section", last, "clear"))
    _show(rig, ("section", sections[-1], "occupied"), ("route", name, "free"))


def _wait(rig: CommsRig) -> None:
    rig.exchange.rest(rig.exchange.real_s(_SECTION_MS))


def _enter(rig: CommsRig) -> str:
    """Into A.1."""
    rig.send(TrainNumber(rig.numbers["signal", "entry:W"], train := rig.new_train()))
    _take_route(rig, "entry:W>S1", None)
    return train


def _in_the_loop(rig: CommsRig) -> str:
    train = _enter(rig)
    _take_route(rig, "S1>S3", "A.1")
    return train


def _word(rig: CommsRig, train: str, stamp_ms: int) -> None:
    rig.neighbour.send(bus.Handover(stamp_ms, "B.1", train, "approaching"))


def _from_the_east(rig: CommsRig) -> str:
    """Into A.2."""
    _word(rig, train := rig.new_train(), rig.now_ms())
    _take_route(rig, "S5>S6", None)
    rig.neighbour.send(bus.Handover(rig.stamp_ms, "B.1", train, "crossed"))
    return train


def _accepted(rig: CommsRig, verb: bus.Verb, target: str, value: str | None = None) -> None:
    require((outcome := rig.outcome(rig.command(verb, target, value))).accepted, f"{verb} to be accepted", outcome)


def _trains(rig: CommsRig) -> set[tuple[str, str]]:
    rig.prove("C-2")
    rig.main.restart()
    return set(rig.main.inbox.expect("a snapshot", bus.Snapshot, requirement="C-24").trains)


def _holds(rig: CommsRig, *trains: tuple[str, str]) -> None:
    require((found := _trains(rig)) == set(trains), f"a snapshot with the trains {list(trains)}", list(found))


@CASES.add("C-15")
def a_number_at_an_entry_is_offered(rig: CommsRig) -> None:
    _has_said(rig, "offers", [(_enter(rig), "entry:W")])


@CASES.add("C-16")
def a_number_follows_its_route_through_the_points(rig: CommsRig) -> None:
    train = _in_the_loop(rig)
    _has_said(rig, "steps", [(train, section) for section in ("A.1", "P1", "T2")])
    _has_said(rig, "exits", [(train, section) for section in ("A.1", "P1")])


@CASES.add("C-16")
def two_trains_keep_their_own_numbers(rig: CommsRig) -> None:
    first, second = _in_the_loop(rig), _enter(rig)
    _take_route(rig, "S3>S4", "T2")
    _take_route(rig, "S1>S3", "A.1")
    steps = [(first, "A.1"), (first, "P1"), (first, "T2"), (second, "A.1"), (first, "P2"), (first, "A.2")]
    _has_said(rig, "steps", [*steps, (second, "P1"), (second, "T2")])


@CASES.add("C-17")
def a_false_occupation_gets_no_number(rig: CommsRig) -> None:
    train = _enter(rig)
    _wait(rig)
    _show(rig, ("section", "T1", "occupied"))
    _has_said(rig, "steps", [(train, "A.1")])
    _holds(rig, (train, "A.1"))


@CASES.add("C-18")
def the_display_follows_the_head_from_berth_to_berth(rig: CommsRig) -> None:
    train = _in_the_loop(rig)
    _has_said(rig, "display", [("interpose", train, "A.1"), ("step", train, "T2")])


@CASES.add("C-19")
def a_train_that_leaves_by_a_boundary_is_gone(rig: CommsRig) -> None:
    train = _from_the_east(rig)
    _take_route(rig, "S6>S8", "A.2")
    _take_route(rig, "S8>W", "T2")
    _has_said(rig, "gone", [])
    _wait(rig)
    _show(rig, ("section", "A.1", "clear"))
    _has_said(rig, "gone", [train])


@CASES.add("C-20")
def a_train_is_handed_to_the_neighbour(rig: CommsRig) -> None:
    inbox, train = rig.neighbour.inbox, _in_the_loop(rig)
    _take_route(rig, "S3>S4", "T2")
    _take_route(rig, "S4>E", "A.2")
    for news in ("approaching", "crossed"):
        word = inbox.expect(f"a handover that says {news}", bus.Handover)
        require((word.section, word.train, word.news) == ("A.3", train, news), f"{train} {news} in A.3", word)
        _wait(rig)
        _show(rig, ("section", "A.3", "clear"))


@CASES.add("C-21")
def a_train_is_taken_from_the_neighbour(rig: CommsRig) -> None:
    train = _from_the_east(rig)
    _has_said(rig, "steps", [(train, "A.3"), (train, "A.2")])


@CASES.add("C-25")
def a_nudge_is_answered(rig: CommsRig) -> None:
    neighbour = rig.neighbour
    neighbour.send(bus.Nudge(stamp_ms := rig.now_ms()))
    expected, more_s = f"a progress up to {stamp_ms}", rig.exchange.timer_s(_NUDGE_MS)
    neighbour.inbox.expect(expected, bus.Progress, lambda answer: answer.stamp_ms == stamp_ms, more_s=more_s)


@CASES.add("C-22")
def the_dispatcher_corrects_the_train_table(rig: CommsRig) -> None:
    train, later = rig.new_train(), rig.new_train()
    _show(rig, ("section", "T1", "occupied"))
    rig.prove("C-2")
    _accepted(rig, "interpose", train, "T1")
    _holds(rig, (train, "T1"))
    _accepted(rig, "renumber", train, later)
    _holds(rig, (later, "T1"))
    _accepted(rig, "cancel_number", later)
    _holds(rig)


@CASES.add("C-22")
def a_number_is_moved_only_to_an_occupied_section(rig: CommsRig) -> None:
    train = _enter(rig)
    rig.prove("C-2")
    require(not (outcome := rig.outcome(rig.command("move", train, "T1"))).accepted, "a refusal", outcome)
    _show(rig, ("section", "T1", "occupied"))
    rig.prove("C-2")
    _accepted(rig, "move", train, "T1")
    _holds(rig, (train, "T1"))


@CASES.add("C-23", is_long=True)
def a_train_that_is_asked_after_is_found(rig: CommsRig) -> None:
    _show(rig, ("section", "T1", "occupied"))
    rig.command("locate", train := rig.new_train())
    question = rig.main.inbox.expect(f"a question about {train}", bus.Question, lambda asked: asked.train == train)
    patience_s = rig.exchange.timer_s(rig.scenario.infrastructure.rules.answer_after_ms)
    enquiry = rig.inbox.expect(f"an enquiry after {train}", Enquiry, lambda e: e.number == train, more_s=patience_s)
    rig.send(Whereabouts(enquiry.id, False, [rig.numbers["section", "T1"]], train))
    rig.main.inbox.expect("the question closed", bus.Question, lambda q: q.id == question.id and q.is_closed)
    _holds(rig, (train, "T1"))


@CASES.add("C-24")
def a_snapshot_has_every_train(rig: CommsRig) -> None:
    first, second = _in_the_loop(rig), _enter(rig)
    _holds(rig, (first, "T2"), (second, "A.1"))
