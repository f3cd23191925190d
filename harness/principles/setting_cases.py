"""Setting a route: what must be so before its signal clears, what that shows, and what else can be set with it."""

from blockpost.harness.principles.cases import Cases
from blockpost.harness.principles.rig import REACTION_MS, SPARE_MS, Rig
from blockpost.harness.principles.rules import BreachError, NotOfferedError, Rule
from blockpost.harness.principles.table import Table
from blockpost.protocol.field.states import SignalState
from blockpost.protocol.field.telegram import Verb

CASES = Cases()


@CASES.for_routes(Rule.SETS)
def sets_with_its_points_lying_wrong(rig: Rig, route: int) -> None:
    rig.lay_against(rig.table.rows[route].path.lies + rig.table.lies_of_every_overlap(route))
    rig.set_route(route)
    rig.watch()
    if not rig.is_set(route):
        raise BreachError(Rule.SETS, f"{rig.route_name(route)} to stay set", rig.state(route))


@CASES.for_all(Rule.BLOCK, lambda table, route: table.layout.routes[route].automatic)
def clears_by_itself_and_again_after_an_occupation(rig: Rig, block: int) -> None:
    rig.set_route(block)
    section = rig.layout.routes[block].sections[-1]
    rig.railway.detect(section, True)
    rig.expect_stop(Rule.ROUTE_SECTIONS, block, f"with {rig.section_name(section)} occupied")
    rig.railway.detect(section, False)
    if not rig.comes_true(lambda: rig.is_clear(block), SPARE_MS):
        rig.reset()
        rig.set_route(block)  # the occupation may have been taken for a train that runs the other way


@CASES.for_routes(Rule.PROVING)
def does_not_clear_over_an_occupied_section_or_undetected_points(rig: Rig, route: int) -> None:
    """Each has been so since before the request. Other cases try every section and all points."""
    row = rig.table.rows[route]
    with rig.banning(*rig.proving(route)):
        rig.railway.detect(row.path.sections[-1], True)
        rig.ask(route)
        rig.watch(rig.setting_ms(route))
    if lies := row.path.lies + rig.table.lies_of_every_overlap(route):
        rig.reset()
        with rig.banning(*rig.proving(route)):
            rig.railway.set_undetected(lies[route % len(lies)][0], True)
            rig.ask(route)
            rig.watch(rig.setting_ms(route))


@CASES.for_routes(Rule.CROSSINGS, lambda table, route: table.rows[route].path.crossings)
def needs_each_level_crossing(rig: Rig, route: int) -> None:
    for crossing in rig.table.rows[route].path.crossings:
        rig.set_route(route)
        with rig.banning(rig.no_opening([crossing], "while the route is set")):
            rig.watch(SPARE_MS)
        rig.railway.set_failed(crossing, True)
        rig.expect_stop(Rule.CROSSINGS, route, f"with level crossing {rig.layout.level_crossings[crossing].id} failed")
        rig.reset()
        with rig.banning(*rig.proving(route)):
            rig.railway.set_failed(crossing, True)
            rig.ask(route)
            rig.watch(rig.setting_ms(route))
        rig.reset()


@CASES.for_all(Rule.ASPECTS)
def follows_the_signals_ahead_up_and_down(rig: Rig, route: int) -> None:
    rig.set_route(route)
    chain = [route]
    _expect_aspects(rig, chain)
    while len(chain) < rig.layout.signals[rig.layout.routes[route].signal].aspects - 1:
        onward = [n for n in rig.table.onward_routes(chain[-1]) if rig.table.conflicts[n].isdisjoint(chain)]
        if not onward or onward[0] in chain or not rig.tries_to_set(onward[0]):
            break
        chain.append(onward[0])
        _expect_aspects(rig, chain)
    while len(chain) > 1:
        _put_back(rig, chain.pop())
        _expect_aspects(rig, chain)


def _put_back(rig: Rig, route: int) -> None:
    if rig.layout.routes[route].automatic:
        rig.hold(rig.layout.routes[route].signal, True)
    else:
        rig.cancel(route)
    rig.comes_true(lambda: not rig.is_clear(route), REACTION_MS)


def _expect_aspects(rig: Rig, routes: list[int]) -> None:
    """Of these routes' signals, and of every distant signal."""

    def wrong() -> tuple[int, SignalState] | None:
        aspects, lies = rig.railway.aspects, rig.railway.lies
        due = {rig.layout.routes[route].signal: _aspect_for(rig, route) for route in routes}
        for distant in rig.table.distants:
            main = rig.table.signal_beyond(distant, lies)
            due[distant] = _before(3, SignalState.STOP if main is None else aspects[main])
        return next(((signal, aspect) for signal, aspect in due.items() if aspects[signal] is not aspect), None)

    rig.comes_true(lambda: not wrong(), REACTION_MS)
    if found := wrong():
        words = [aspect.name.lower().replace("_", " ") for aspect in (found[1], rig.railway.aspects[found[0]])]
        expected = f"signal {rig.layout.signals[found[0]].id} to show {words[0]}"
        raise BreachError(Rule.ASPECTS, expected, f"it shows {words[1]}")


def _aspect_for(rig: Rig, route: int) -> SignalState:
    way = rig.layout.routes[route]
    if way.shunt or rig.table.is_hand_worked(route):
        return SignalState.SHUNT
    at_end = SignalState.CLEAR if way.boundary else SignalState.STOP
    ahead = at_end if way.next_signal is None else rig.railway.aspects[way.next_signal]
    return _before(rig.layout.signals[way.signal].aspects, ahead)


def _before(aspects: int, ahead: SignalState) -> SignalState:
    """Written out again here, so that the test does not share a mistake with Blockpost's interlocking."""
    if ahead in (SignalState.STOP, SignalState.SHUNT):
        return SignalState.CAUTION if aspects >= 3 else SignalState.CLEAR
    return SignalState.PRELIMINARY_CAUTION if ahead is SignalState.CAUTION and aspects >= 4 else SignalState.CLEAR


@CASES.for_routes(Rule.CONFLICTS, Table.rivals)
def keeps_out_every_conflicting_route(rig: Rig, route: int) -> None:
    rig.set_route(route)
    why = f"while {rig.route_name(route)} is set"
    lies = rig.table.rows[route].path.lies + rig.table.lies_of_every_overlap(route)
    with rig.banning(rig.no_moving(Rule.CONFLICTS, lies, f"for a conflicting route {why}")):
        rig.try_rivals(Rule.CONFLICTS, rig.table.rivals(route), why)


@CASES.for_routes(Rule.COMPATIBLE, Table.companions)
def lets_its_nearest_neighbours_be_set(rig: Rig, route: int) -> None:
    for other in rig.table.companions(route):
        rig.set_route(route)
        if not rig.tries_to_set(other):
            rig.reset()
            if not rig.tries_to_set(other):
                raise NotOfferedError(f"{rig.route_name(other)} is not set even alone")
            raise BreachError(Rule.COMPATIBLE, f"{rig.route_name(other)} to be set beside it", "it was set only alone")
        rig.expect(
            Rule.COMPATIBLE,
            f"it to stay set beside {rig.route_name(other)},",
            lambda: rig.is_set(route),
            SPARE_MS,
            route,
        )
        rig.reset()


@CASES.for_routes(Rule.CALL_ON, lambda table, n: table.rows[n].allows_call_on)
def calls_a_train_on_only_when_asked_to(rig: Rig, route: int) -> None:
    way, railway = rig.layout.routes[route], rig.railway
    platform = way.sections[-1]
    rig.set_route(route)  # so that the points in the platform's section lie right
    rig.reset()
    railway.enter(way.visits[-1].first_edge)
    if (edge := rig.table.berth(route, railway.lies)) is not None:
        railway.enter(edge)
    with rig.banning(rig.no_clearing(Rule.CALL_ON, route, "for an ordinary route into an occupied platform")):
        rig.ask(route)
        rig.watch(rig.setting_ms(route))
    rig.cancel(route)
    rig.comes_true(lambda: route not in railway.routes, rig.table.rows[route].approach_release_ms + SPARE_MS)
    with rig.banning(*rig.proving(route, [platform])):
        rig.ask(route, Verb.CALL_ON)
        if not rig.comes_true(lambda: rig.is_clear(route), rig.setting_ms(route) + SPARE_MS):
            raise NotOfferedError("it gives no call-on here")
    rig.watch()
    if railway.aspects[way.signal] is not SignalState.SHUNT:
        raise BreachError(Rule.CALL_ON, f"{rig.signal_name(route)} to show shunt for a call-on", rig.state(route))
    lies = rig.table.rows[route].path.lies
    with rig.banning(rig.no_moving(Rule.CALL_ON, lies, "of a call-on")):
        rig.key_against(lies)
        rig.watch()
    for section in way.sections[:-1][-1:]:
        railway.detect(section, True)
        rig.expect_stop(Rule.CALL_ON, route, f"with {rig.section_name(section)} occupied before the platform")
