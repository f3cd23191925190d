"""The link to an external interlocking by SCI and field telegrams, with both ends on loopback."""

import select
import time
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest

from blockpost.nodes.base import interlocking_messages as m
from blockpost.protocol.field.states import CrossingState, RouteState, SignalState
from blockpost.protocol.field.telegram import Verb
from blockpost.runtime.links.interlocking.carrier import Watcher
from blockpost.runtime.links.interlocking.sci_interlocking_end import SciInterlockingEnd
from blockpost.runtime.links.interlocking.sci_names import sci_elements
from blockpost.runtime.links.interlocking.sci_railway_end import SciRailwayEnd
from blockpost.runtime.links.interlocking.table import on_loopback
from blockpost.runtime.links.model import InterlockingKind
from blockpost.topology.formats.loading import load
from blockpost.topology.model.layout import Position


class Pair:
    def __init__(self, stack, infrastructure, has_staff_channel):
        self.stack, self.layout, self.has_staff_channel = stack, infrastructure.layout, has_staff_channel
        external = on_loopback(InterlockingKind.SCI, infrastructure)
        self.external = replace(external, rasta=replace(external.rasta, t_max_ms=20_000))
        self.route = external.scope.routes[0]
        self.railway = stack.enter_context(closing(SciRailwayEnd(self.external, self.layout, Watcher())))
        self.at_railway, self.at_interlocking = [], []
        self.start_interlocking()

    def start_interlocking(self):
        end = SciInterlockingEnd(self.external, self.layout, Watcher(), self.has_staff_channel)
        self.interlocking = self.stack.enter_context(closing(end))

    def until(self, at_railway=None, at_interlocking=None):
        """What each end has received by the time that it has received these."""
        deadline_s = time.monotonic() + 30
        while (at_railway and at_railway not in self.at_railway) or (
            at_interlocking and at_interlocking not in self.at_interlocking
        ):
            assert time.monotonic() < deadline_s, (self.at_railway, self.at_interlocking)
            ends = [end for end in (self.railway, self.interlocking) if end]
            select.select([fd for end in ends for fd in end.interests()], [], [], min(e.wait_ms() for e in ends) / 1000)
            self.at_railway += self.railway.pump()
            self.at_interlocking += self.interlocking.pump() if self.interlocking else []
        found, self.at_railway, self.at_interlocking = (self.at_railway, self.at_interlocking), [], []
        return found

    def come_up(self):
        return self.until(m.Link(True, self.has_staff_channel), m.Link(True, self.has_staff_channel))


@pytest.fixture(scope="module")
def town():
    return load("junction-town").scenario.infrastructure


@pytest.fixture
def joined(town):
    with ExitStack() as stack:
        yield lambda has_staff_channel: Pair(stack, town, has_staff_channel)


def test_with_the_staff_channel_telegrams_and_sci_arrive_in_the_order_in_which_they_were_sent(joined):
    pair = joined(True)
    pair.come_up()
    from_railway = [
        m.Clock(21_600_000, 0),
        m.TrainsFound([*range(100)] * 20, []),
        m.Complete(),
        m.SectionDetected(3, True),
        m.Request(0, Verb.SET_ROUTE, pair.route),
        m.PointsDetected(1, Position.REVERSE),
        m.Request(0, Verb.CALL_ON, pair.route),
        m.CrossingDetected(0, CrossingState.CLOSING),
        m.SignalDetected(2, SignalState.PRELIMINARY_CAUTION),
    ]
    for message in from_railway:
        pair.railway.send(message)
    _, received = pair.until(at_interlocking=from_railway[-1])
    assert [replace_id(message) for message in received] == from_railway

    pair.railway.send(m.Request(77, Verb.CANCEL_ROUTE, pair.route))
    pair.railway.send(m.TrainStarts(pair.route))
    _, (request, _) = pair.until(at_interlocking=m.TrainStarts(pair.route))
    controlled = next(n for n, crossing in enumerate(pair.layout.level_crossings) if not crossing.is_automatic)
    orders = [
        m.PointsOrdered(1, Position.NORMAL),
        m.LockShown(3, True),
        m.CrossingOrdered(controlled, True),
        m.RouteShown(pair.route, RouteState.SET),
        m.SignalOrdered(2, SignalState.CAUTION),
        m.PermissionGiven(pair.route),
    ]
    for message in [m.Refused(request.id, "it is not set"), *orders]:
        pair.interlocking.send(message)
    assert pair.until(at_railway=orders[-1])[0] == [m.Refused(77, "it is not set"), *orders]


def replace_id(message):
    return m.Request(0, message.verb, message.element) if isinstance(message, m.Request) else message


def test_an_interlocking_with_only_sci_and_telegrams_learns_the_railway_from_the_start_up(joined):
    pair = joined(False)
    pair.railway.send(m.Clock(21_600_000, 0))
    pair.railway.send(m.SectionDetected(3, False))
    _, received = pair.come_up()
    assert {m.Clock(21_600_000, 1), m.SectionDetected(3, False), m.SectionDetected(4, True)} < {*received}
    assert m.Complete() in received

    pair.railway.send(m.TrainsReported(3, [6], True))
    assert m.TrainsReported(3, [6], True) not in pair.until(at_interlocking=m.SectionDetected(3, True))[1]
    pair.interlocking.send(m.RouteShown(pair.route, RouteState.SETTING))
    pair.until(at_railway=m.RouteShown(pair.route, RouteState.SETTING))


def test_the_link_goes_down_with_the_interlocking_and_comes_up_with_the_next(joined):
    pair = joined(True)
    pair.come_up()
    pair.interlocking.close()
    pair.interlocking = None
    assert pair.until(at_railway=m.Link(False))[0] == [m.Link(False)]
    pair.start_interlocking()
    pair.come_up()


def test_an_order_to_what_the_interlocking_does_not_work_is_dropped_and_a_bad_staff_record_ends_the_link(joined):
    pair = joined(True)
    pair.come_up()
    automatic = next(n for n, crossing in enumerate(pair.layout.level_crossings) if crossing.is_automatic)
    pair.interlocking.send(m.CrossingOrdered(automatic, False))
    pair.interlocking.send(m.CheckAsked(True))
    assert pair.until(at_railway=m.CheckAsked(True))[0] == [m.CheckAsked(True)]
    pair.interlocking.send(m.PermissionGiven(10**6))
    assert pair.until(at_railway=m.Link(False))[0] == [m.Link(False)]
    assert pair.railway.rejected == {"scope": 1, "staff": 1}


def test_an_element_whose_id_sci_cannot_carry_is_named_by_its_kind_and_number(town):
    ids = ["Вход", "a section with a very long name", "section#0", "B_", "T4"]
    sections = [replace(section, id=name) for section, name in zip(town.layout.sections, ids, strict=False)]
    layout = replace(town.layout, sections=(*sections, *town.layout.sections[len(ids) :]))
    names = [one.name for one in sci_elements(layout, on_loopback(InterlockingKind.SCI, town).scope)]
    assert names[:5] == ["section#0", "section#1", "section#2", "section#3", "T4"]
