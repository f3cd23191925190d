"""A route that is set and that no train has entered: what it keeps locked, and what puts its signal back."""

from collections.abc import Callable, Iterable
from functools import partial

from blockpost.harness.principles.cases import Cases
from blockpost.harness.principles.rig import REACTION_MS, SPARE_MS, Ban, Rig
from blockpost.harness.principles.rules import BreachError, Rule
from blockpost.harness.principles.table import Table
from blockpost.nodes.base.interlocking_messages import FromInterlocking, RouteShown
from blockpost.protocol.field.states import RouteState
from blockpost.topology.model.control_table import Path
from blockpost.topology.model.layout import Lies

CASES = Cases()
TIMER_TOLERANCE_MS = 1000


def _try_keys(rig: Rig, rule: Rule, route: int, lies: Lies) -> None:
    rig.set_route(route)
    with rig.banning(rig.no_moving(rule, lies, f"that {rig.route_name(route)} locks")):
        rig.key_against(lies)
        rig.watch()


@CASES.for_routes(Rule.ROUTE_POINTS, Table.own_lies)
def locks_its_own_points(rig: Rig, route: int) -> None:
    _try_keys(rig, Rule.ROUTE_POINTS, route, rig.table.own_lies(route))


@CASES.for_routes(Rule.FLANK_POINTS, Table.flank_lies)
def locks_its_flank_points(rig: Rig, route: int) -> None:
    _try_keys(rig, Rule.FLANK_POINTS, route, rig.table.flank_lies(route))


def _has_overlap_points(table: Table, route: int) -> bool:
    row = table.rows[route]
    return any(lie not in row.path.lies for overlap in row.overlaps for lie in overlap.lies)


@CASES.for_routes(Rule.OVERLAP_POINTS, _has_overlap_points)
def locks_the_points_of_its_overlap(rig: Rig, route: int) -> None:
    """Facing points may be thrown if the overlap swings with them."""
    fixed = rig.table.rows[route].path.lies + rig.table.lies_of_every_overlap(route)
    _try_keys(rig, Rule.OVERLAP_POINTS, route, rig.table.lies_of_every_overlap(route))
    for lie in _overlap_held(rig, route).lies:
        if lie not in fixed and rig.railway.lies[lie[0]] is lie[1]:
            rig.key_against((lie,))
            rig.watch()
            if not rig.comes_true(lambda: not rig.unproved(route), rig.setting_ms(route) + SPARE_MS):
                expected = f"{rig.points_name(lie[0])} to stay locked, or the overlap to swing with them"
                raise BreachError(Rule.OVERLAP_POINTS, expected, f"they moved, and then {rig.unproved(route)}")


@CASES.for_routes(Rule.TRACK_LOCKING, Table.own_lies)
def moves_no_points_in_an_occupied_section(rig: Rig, route: int) -> None:
    railway, own = rig.railway, rig.table.own_lies(route)
    rig.lay_against(own)
    for section in dict.fromkeys(rig.layout.points[points].section for points, _ in own):
        railway.detect(section, True)
    railway.settle()
    rig.comes_true(lambda: railway.is_still, SPARE_MS)
    lies = tuple((points, railway.lies[points]) for points, _ in own)
    with rig.banning(rig.no_moving(Rule.TRACK_LOCKING, lies, "in an occupied section")):
        rig.key_against(lies)
        rig.ask(route)
        rig.watch(rig.setting_ms(route))


# Putting the signal back.


def _overlap_held(rig: Rig, route: int) -> Path:
    """It is known by how its points lie. If that leaves a choice, the shortest is taken."""
    overlaps = rig.table.overlaps_as_they_lie(route, rig.railway.lies)
    return min(overlaps, key=lambda overlap: len(overlap.sections + overlap.flank_sections), default=Path(()))


def _fail_each(
    rig: Rig,
    rule: Rule,
    route: int,
    elements: Callable[[], Iterable[int]],
    fail: Callable[[int, bool], None],
) -> None:
    """The route may have another overlap each time that it is set again, and so `elements` is asked each time."""
    rig.set_route(route)
    tried = set[int]()
    while (element := next((n for n in elements() if n not in tried), None)) is not None:
        tried.add(element)
        fail(element, True)
        if not rig.comes_true(lambda: not rig.is_clear(route) or not rig.unproved(route), REACTION_MS):
            expected = f"{rig.signal_name(route)} at stop within {REACTION_MS / 1000:g} s"
            raise BreachError(rule, expected, f"it stayed clear while {rig.unproved(route)}")
        with rig.banning(rig.no_clearing(rule, route, "until the fault is over", partial(rig.unproved, route))):
            rig.watch(0)
        fail(element, False)
        if not rig.comes_true(lambda: rig.is_set(route), REACTION_MS + rig.connection.lag_ms, is_patient=False):
            rig.reset()  # it need not clear again by itself
            rig.set_route(route)


@CASES.for_all(Rule.ROUTE_SECTIONS)
def goes_back_for_each_section(rig: Rig, route: int) -> None:
    """The first comes last, since an interlocking may take that for a train."""
    sections = rig.layout.routes[route].sections[::-1]
    _fail_each(rig, Rule.ROUTE_SECTIONS, route, lambda: sections, rig.railway.detect)


@CASES.for_all(Rule.OVERLAP_SECTIONS, lambda table, route: any(o.sections for o in table.rows[route].overlaps))
def goes_back_for_each_section_of_its_overlap(rig: Rig, route: int) -> None:
    _fail_each(rig, Rule.OVERLAP_SECTIONS, route, lambda: _overlap_held(rig, route).sections, rig.railway.detect)


def _has_flank_sections(table: Table, route: int) -> bool:
    return any(path.flank_sections for path in (table.rows[route].path, *table.rows[route].overlaps))


@CASES.for_routes(Rule.FLANK_SECTIONS, _has_flank_sections)
def goes_back_for_each_flank_section(rig: Rig, route: int) -> None:
    def sections() -> tuple[int, ...]:
        return rig.table.rows[route].path.flank_sections + _overlap_held(rig, route).flank_sections

    _fail_each(rig, Rule.FLANK_SECTIONS, route, sections, rig.railway.detect)


@CASES.for_routes(Rule.DETECTION, lambda table, n: table.rows[n].path.lies or _has_overlap_points(table, n))
def goes_back_for_each_loss_of_detection(rig: Rig, route: int) -> None:
    def points() -> Iterable[int]:
        return dict(rig.table.rows[route].path.lies + _overlap_held(rig, route).lies)

    _fail_each(rig, Rule.DETECTION, route, points, rig.railway.set_undetected)


@CASES.for_all(Rule.HOLDING, lambda table, route: not table.is_hand_worked(route))
def goes_back_when_it_is_held(rig: Rig, route: int) -> None:
    rig.set_route(route)
    rig.hold(rig.layout.routes[route].signal, True)
    rig.expect_stop(Rule.HOLDING, route, "once it is held")
    with rig.banning(rig.no_clearing(Rule.HOLDING, route, "while it is held")):
        rig.watch()


# Cancelling.


@CASES.for_routes(Rule.CANCELLING)
def is_freed_when_cancelled(rig: Rig, route: int) -> None:
    """An interlocking may run the approach locking time whether or not a train is near."""
    rig.set_route(route)
    rig.cancel(route)
    rig.expect_stop(Rule.CANCELLING, route, "once its route is cancelled")
    _expect_free(rig, Rule.CANCELLING, route)


def _expect_free(rig: Rig, rule: Rule, route: int) -> None:
    with rig.banning(rig.no_clearing(rule, route, "after its route is cancelled")):
        within_ms = rig.table.rows[route].approach_release_ms + SPARE_MS
        rig.expect(rule, "the route to be shown free", lambda: route not in rig.railway.routes, within_ms, route)


def hold_until(rig: Rig, rule: Rule, until_ms: int, lies: Lies, rivals: list[int], why: str, *others: Ban) -> None:
    """Tries the locks at once, and again as late as possible. What happens after the time is no breach."""
    railway = rig.railway
    until_ms -= TIMER_TOLERANCE_MS + rig.connection.lag_ms

    def in_time(ban: Ban) -> Ban:
        def breach_in(message: FromInterlocking) -> str | None:
            received = ban.breach_in(message) if railway.now_ms < until_ms else None
            return received and f"{received} at least {(until_ms - railway.now_ms) / 1000:.0f} s too soon"

        return ban._replace(breach_in=breach_in)

    rivals = [*{rig.layout.routes[rival].signal: rival for rival in rivals}.values()]
    bans = rig.no_moving(rule, lies, why), rig.no_setting(rule, rivals, why), *others
    with rig.banning(*map(in_time, bans)):
        for before_ms in (until_ms - railway.now_ms, max(map(rig.setting_ms, rivals), default=0), REACTION_MS):
            rig.watch(max(0, until_ms - before_ms - railway.now_ms))
            if railway.now_ms < until_ms:
                rig.key_against(lies)
                for rival in rivals:
                    rig.ask(rival)
        rig.watch(max(0, until_ms - railway.now_ms))
    for rival in rivals:
        rig.cancel(rival)


@CASES.for_routes(Rule.APPROACH_LOCKING, lambda table, route: table.rows[route].approach)
def stays_locked_before_an_approaching_train(rig: Rig, route: int) -> None:
    """With the train at the signal, and then as far off as it can be with no other signal between."""
    row, railway = rig.table.rows[route], rig.railway
    why = f"for {row.approach_release_ms / 1000:g} s after the cancelling"

    def is_shown_free(message: FromInterlocking) -> str | None:
        return "it was shown free" if message == RouteShown(route, RouteState.FREE) else None

    for is_far in (False, True):
        rig.set_route(route)
        edges = rig.table.approach(route, railway.lies)
        if len(edges) <= is_far:
            return
        railway.enter(edges[-is_far])
        rig.watch()
        rig.cancel(route)
        until_ms = railway.now_ms + row.approach_release_ms
        rivals = rig.table.crossing_routes(route, row.path.locks, railway.occupied)
        rivals = [rival for rival in rivals if rig.layout.routes[rival].signal != rig.layout.routes[route].signal]
        lies = row.path.lies + rig.table.lies_of_every_overlap(route)
        freeing = Ban(Rule.APPROACH_LOCKING, f"the route to stay locked {why}", is_shown_free)
        hold_until(rig, Rule.APPROACH_LOCKING, until_ms, lies, rivals, why, freeing)
        rig.expect_stop(Rule.CANCELLING, route, "once its route is cancelled")
        _expect_free(rig, Rule.APPROACH_LOCKING, route)
        rig.reset()
