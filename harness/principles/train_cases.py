"""A made-up train runs through a route, one section at a time."""

from collections.abc import Iterator

from blockpost.harness.principles.cases import Cases
from blockpost.harness.principles.locking_cases import hold_until
from blockpost.harness.principles.rig import REACTION_MS, SPARE_MS, Rig
from blockpost.harness.principles.rules import BreachError, Rule
from blockpost.harness.principles.table import Table
from blockpost.topology.model.control_table import Path
from blockpost.topology.model.layout import Lies, SignalKind

CASES = Cases()
STEP_MS = 2000  # between one change of detection and the next
RIVALS_TRIED = 3  # at each place of the train


def _is_run_through(table: Table, route: int) -> bool:
    """A train that is put on the track does not pass a signal."""
    return table.layout.signals[table.layout.routes[route].signal].kind is not SignalKind.PLACING


def _drive(rig: Rig, route: int) -> Iterator[int]:
    """Sets the route and runs a train into it. Yields each place in the route when the train is wholly there."""
    rig.set_route(route)
    if (edge := rig.table.berth(route, rig.railway.lies)) is not None:
        rig.railway.enter(edge)
        rig.watch(STEP_MS)
    yield from _run_through(rig, route)


def _run_through(rig: Rig, route: int) -> Iterator[int]:
    for place, visit in enumerate(rig.layout.routes[route].visits):
        behind, ahead = [*rig.railway.trains], Path(rig.table.rows[route].path.locks[place:])
        why = f"as the train enters {rig.section_name(visit.section)}"
        with rig.banning(rig.no_moving(Rule.ROUTE_LOCKING, ahead.lies, why), rig.no_opening(ahead.crossings, why)):
            rig.railway.enter(visit.first_edge)
            rig.watch(STEP_MS)
            for section in behind:
                rig.railway.leave(section)
            rig.watch(STEP_MS)
        yield place


def _try_locks_from(rig: Rig, rule: Rule, route: int, place: int, why: str) -> None:
    """Those of the section at this place in the route, and of all that lie beyond it."""
    held = Path(rig.table.rows[route].path.locks[place:])
    rivals = rig.table.crossing_routes(route, held.locks, rig.railway.occupied)
    rivals = [*{rig.layout.routes[rival].signal: rival for rival in rivals}.values()][:RIVALS_TRIED]
    with rig.banning(rig.no_moving(rule, held.lies, why), rig.no_opening(held.crossings, why)):
        rig.key_against(held.lies)
        if rivals:
            rig.try_rivals(rule, rivals, why)
        else:
            rig.watch()


@CASES.for_all(Rule.REPLACEMENT, _is_run_through)
def goes_back_behind_a_train(rig: Rig, route: int) -> None:
    places = _drive(rig, route)
    next(places)
    rig.expect_stop(Rule.REPLACEMENT, route, "behind the train")
    with rig.banning(rig.no_clearing(Rule.REPLACEMENT, route, "while the train is in the route")):
        for _ in places:
            pass
    _run_out(rig, route)


@CASES.for_routes(Rule.ROUTE_LOCKING, _is_run_through)
def holds_what_the_train_has_not_passed(rig: Rig, route: int) -> None:
    row = rig.table.rows[route]
    for place in _drive(rig, route):
        why = f"with the train in {rig.section_name(row.path.sections[place])}"
        if place == 0:
            rig.cancel(route)
            with rig.banning(rig.no_opening(row.path.crossings, why)):
                rig.watch()
        _try_locks_from(rig, Rule.ROUTE_LOCKING, route, place, why)
    _run_out(rig, route)


@CASES.for_routes(Rule.SEQUENCE, lambda table, n: _is_run_through(table, n) and len(table.rows[n].path.locks) > 1)
def holds_on_when_the_train_vanishes(rig: Rig, route: int) -> None:
    """Its section shows clear for a while, though the next has not been occupied."""
    sections = rig.layout.routes[route].sections
    for place in _drive(rig, route):
        if place + 1 < len(sections) and place in (0, len(sections) - 2):
            why = f"after {rig.section_name(sections[place])} has cleared under the train"
            with rig.banning(rig.no_clearing(Rule.SEQUENCE, route, why)):
                rig.railway.detect(sections[place], False)
                rig.watch(REACTION_MS + rig.table.times.release_ms)
            _try_locks_from(rig, Rule.SEQUENCE, route, place + 1, why)
            rig.railway.detect(sections[place], True)
            rig.watch(STEP_MS)
    _run_out(rig, route)


def _expect_unlocked(rig: Rig, rule: Rule, route: int, lies: Lies, why: str) -> None:
    """It shows only if the interlocking throws points for the centre. Trap points may have moved by themselves."""
    last = rig.table.rows[route].path.locks[-1]
    busy = {rig.layout.machine_of(points) for points, _ in last.lies}
    free = tuple(
        (points, position)
        for points, position in lies
        if rig.layout.machine_of(points) not in busy and last.section not in rig.table.sections_of_machine(points)
    )
    if not rig.has_keys or not free:
        return
    locked = dict(free)

    def are_moved() -> bool:
        for points in [points for points, position in locked.items() if rig.railway.lies[points] is not position]:
            del locked[points]
        return not locked

    for _ in range(2):  # a command that comes too soon is refused, not kept
        rig.key_against(tuple(locked.items()))
        if rig.comes_true(are_moved, len(free) * rig.table.times.throw_ms + SPARE_MS):
            return
    raise BreachError(rule, f"{rig.points_name(next(iter(locked)))} to be free {why}", "they could not be thrown")


def _has_overlap_locks(table: Table, route: int) -> bool:
    return _is_run_through(table, route) and bool(table.lies_of_every_overlap(route) or table.against_overlap(route))


@CASES.for_routes(Rule.OVERLAP_TIMER, _has_overlap_locks)
def holds_its_overlap_for_its_time(rig: Rig, route: int) -> None:
    row, lies = rig.table.rows[route], rig.table.lies_of_every_overlap(route)
    rig.find_out_about_keys(lies)
    for _ in _drive(rig, route):
        pass
    until_ms = rig.railway.entered_ms[rig.layout.routes[route].visits[-1].first_edge] + row.overlap_release_ms
    why = f"for {row.overlap_release_ms / 1000:g} s after the train entered {rig.section_name(row.path.sections[-1])}"
    hold_until(rig, Rule.OVERLAP_TIMER, until_ms, lies, rig.table.against_overlap(route), f"in the overlap {why}")
    rig.watch(2 * REACTION_MS)
    if not rig.railway.routes.keys() - {route}:
        _expect_unlocked(rig, Rule.OVERLAP_TIMER, route, lies, "once the overlap's time is over")
    _run_out(rig, route)


@CASES.for_routes(Rule.RELEASE, _is_run_through)
def is_released_behind_the_train(rig: Rig, route: int) -> None:
    """Whether section by section or all at once, and at the latest when the train has been timed to a stand."""
    row = rig.table.rows[route]
    rig.find_out_about_keys(rig.table.own_lies(route))
    for _ in _drive(rig, route):
        pass
    if rig.has_keys and rig.table.own_lies(route):
        rig.watch(row.overlap_release_ms + rig.table.times.release_ms)
        _expect_unlocked(rig, Rule.RELEASE, route, rig.table.own_lies(route), "behind the train")
    onward = _leave(rig, route)
    if onward is not None or not rig.railway.trains:
        within_ms = rig.table.times.release_ms + SPARE_MS
        expected = "the route to be shown free after the train has left it,"
        rig.expect(Rule.RELEASE, expected, lambda: route not in rig.railway.routes, within_ms, route)
    if onward is not None:
        _run_out(rig, onward)


def _leave(rig: Rig, route: int) -> int | None:
    """The train goes over the boundary, or through a route from the exit signal, which is returned. Or it stays."""
    way = rig.layout.routes[route]
    if way.boundary:
        rig.railway.leave(way.sections[-1])
        rig.watch(STEP_MS)
        return None
    for onward in rig.table.onward_routes(route)[:1]:
        if way.sections[-1] not in rig.table.needed_sections(onward) and rig.tries_to_set(onward):
            for _ in _run_through(rig, onward):
                pass
            return onward
    return None


def _run_out(rig: Rig, route: int) -> None:
    """With no staff to say that the train is gone, it is driven over a boundary if there is a way."""
    if rig.connection.has_staff_channel or not rig.railway.trains:
        return
    for onward in rig.table.way_out(route):
        if not rig.tries_to_set(onward):
            return
        for _ in _run_through(rig, onward):
            route = onward
    if rig.layout.routes[route].boundary:
        _leave(rig, route)


def _opposing(table: Table, route: int) -> list[int]:
    return table.running(table.routes + table.blocks, table.lines_of(route), is_against=True)


@CASES.for_routes(Rule.DIRECTION, lambda table, route: _is_run_through(table, route) and _opposing(table, route))
def keeps_the_line_for_its_train(rig: Rig, route: int) -> None:
    table = rig.table
    rig.set_route(route)
    blocks = [other for other in _opposing(table, route) if other in table.blocks]
    for block in blocks:
        rig.expect_stop(Rule.DIRECTION, block, f"against {rig.route_name(route)}")
    rig.reset()
    for _ in _drive(rig, route):
        pass
    onward = table.onward_routes(route)[:1]
    last = (_leave(rig, route) if onward and onward[0] in table.blocks else None) or route
    line = rig.layout.line_of.get(rig.layout.routes[last].visits[-1].first_edge)
    if line in table.lines_of(route) and line is not None:
        why = "against the train on the line"
        for block in table.running(blocks, {line}, is_against=True):
            rig.expect_stop(Rule.DIRECTION, block, why)
        rig.try_rivals(Rule.DIRECTION, table.running(table.routes, {line}, is_against=True), why)
    _run_out(rig, last)
