"""An external interlocking's link over Modbus, with pymodbus's own client as the PLC."""

import csv
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing
from dataclasses import replace

import pytest
from pymodbus.client import ModbusTcpClient

from blockpost.nodes.base import interlocking_messages as m
from blockpost.protocol.field.states import RouteState, SignalState
from blockpost.protocol.field.telegram import Verb
from blockpost.protocol.modbus.registers import MOST_REGISTERS, VALUES, Item, RegisterMap
from blockpost.runtime.links.interlocking.carrier import Watcher
from blockpost.runtime.links.interlocking.ends import open_interlocking_end, open_railway_end
from blockpost.runtime.links.interlocking.modbus_map import register_map
from blockpost.runtime.links.interlocking.table import on_loopback
from blockpost.runtime.links.modbus.server import MOST_CONNECTIONS
from blockpost.runtime.links.model import InterlockingKind
from blockpost.topology.formats.loading import load
from blockpost.topology.model.layout import Position

from support.commands import blockpost
from support.marks import ROOT

ILLEGAL_FUNCTION, ILLEGAL_ADDRESS, ILLEGAL_VALUE, BUSY = 1, 2, 3, 6


@pytest.fixture(scope="module")
def infrastructure():
    return load("single-line").scenario.infrastructure


class Rig(Watcher):
    """The railway's end, which is pumped while a client waits for it in another thread."""

    def __init__(self, stack, infrastructure, silence_ms):
        self.stack, self.infrastructure = stack, infrastructure
        self.external = replace(on_loopback(InterlockingKind.MODBUS, infrastructure), silence_ms=silence_ms)
        self.railway = stack.enter_context(closing(open_railway_end(self.external, infrastructure, self)))
        self.at = register_map(infrastructure.layout, self.external.scope).addresses
        self.pool = stack.enter_context(ThreadPoolExecutor(1))
        self.heard, self.told, self.remarks, self.ours = [], [], [], None

    def remark(self, text):
        self.remarks.append(text)

    def until(self, condition):
        latest_s = time.monotonic() + 30
        while not condition():
            assert time.monotonic() < latest_s
            self.heard += self.railway.pump()
            self.told += self.ours.pump() if self.ours else []
            time.sleep(0.0005)

    def call(self, function, *arguments, **options):
        future = self.pool.submit(function, *arguments, **options)
        self.until(future.done)
        return future.result()

    def client(self):
        host, port = self.external.listen
        return self.stack.enter_context(ModbusTcpClient(host, port=port, timeout=30, retries=0))

    def plc(self):
        client = self.client()
        assert self.write(client, Item.HEARTBEAT, 0, 1) == 0
        assert self.news() == [m.Link(True)]
        return client

    def start_ours(self, infrastructure=None):
        infrastructure = infrastructure or self.infrastructure
        external = replace(on_loopback(InterlockingKind.MODBUS, infrastructure), railway=self.external.railway)
        self.ours = self.stack.enter_context(closing(open_interlocking_end(external, infrastructure, self)))

    def read(self, client, item, element=0):
        return self.call(client.read_input_registers, self.at[item, element]).registers[0]

    def held(self, client, item, element):
        return self.call(client.read_holding_registers, self.at[item, element]).registers[0]

    def write(self, client, item, element, *values):
        return self.call(client.write_registers, self.at[item, element], list(values)).exception_code

    def news(self):
        heard, self.heard = self.heard, []
        return heard


@pytest.fixture
def rig(infrastructure, request):
    with ExitStack() as stack:
        yield Rig(stack, infrastructure, getattr(request, "param", 60_000))


def test_elements_prints_the_addresses_that_are_served(rig):
    rows = list(csv.DictReader(blockpost("elements", "single-line", "--modbus").stdout.splitlines()))
    (row,) = [row for row in rows if (row["item"], row["element"]) == ("points", "AST.east1-2")]
    assert (row["table"], row["values"]) == ("input", "0 undetected; 1 normal; 2 reverse")
    rig.railway.send(m.PointsDetected(1, Position.REVERSE))
    assert rig.call(rig.client().read_input_registers, int(row["address"])).registers == [2]
    assert rows[1]["values"].startswith("16738,")  # it changes only with the version of the map


def test_the_manual_gives_the_values_of_every_register():
    rows = (ROOT / "docs/reference/modbus.md").read_text().splitlines()
    for item in VALUES:
        assert any(
            row.startswith(f"| `{item}`") and row.endswith(f"| {RegisterMap({}).meaning(item)} |") for row in rows
        )


def test_a_map_too_large_for_modbus_is_refused():
    with pytest.raises(ValueError, match="60,005 Modbus input registers; the limit is 60,000"):
        RegisterMap({Item.SECTION: [(n, "") for n in range(MOST_REGISTERS)]})


def test_a_plc_that_writes_all_its_outputs_in_each_scan_orders_only_what_has_changed(rig):
    plc, outputs = rig.plc(), [0] * 96
    outputs[rig.at[Item.SIGNAL_ORDER, 0]] = 1
    rig.write(plc, Item.HEARTBEAT, 0, *outputs)
    rig.write(plc, Item.HEARTBEAT, 0, *outputs)
    assert rig.news() == [m.SignalOrdered(0, SignalState.CAUTION)]
    for item, element, value in [(Item.SIGNAL_ORDER, 0, 0), (Item.SIGNAL_ORDER, 1, 3), (Item.POINTS_ORDER, 0, 2)]:
        outputs[rig.at[item, element]] = value
    rig.write(plc, Item.HEARTBEAT, 0, *outputs)
    assert rig.news() == [
        m.SignalOrdered(0, SignalState.STOP),
        m.PointsOrdered(0, Position.REVERSE),
        m.SignalOrdered(1, SignalState.CLEAR),
    ]


def test_a_request_stands_until_the_route_state_meets_it(rig):
    plc = rig.plc()
    for verb, shown, states in [
        (Verb.SET_ROUTE, 1, [RouteState.IN_USE, RouteState.FREE, RouteState.SETTING]),
        (Verb.CANCEL_ROUTE, 2, [RouteState.SET, RouteState.CANCELLING]),
    ]:
        rig.railway.send(m.Request(1, verb, 3))
        for state in states:
            assert rig.read(plc, Item.ROUTE_REQUEST, 3) == shown
            rig.write(plc, Item.ROUTE_STATE, 3, state)
        assert rig.read(plc, Item.ROUTE_REQUEST, 3) == 0


def test_a_cancel_that_crosses_with_the_setting_of_its_route_is_not_lost(rig):
    plc = rig.plc()
    rig.railway.send(m.Request(1, Verb.SET_ROUTE, 3))
    rig.railway.send(m.Request(2, Verb.CANCEL_ROUTE, 3))
    rig.write(plc, Item.ROUTE_STATE, 3, RouteState.SETTING)
    assert rig.read(plc, Item.ROUTE_REQUEST, 3) == 2


def test_the_interlocking_sees_a_train_that_passes_between_two_scans(rig):
    plc, observer = rig.plc(), rig.client()
    rig.railway.send(m.SectionDetected(2, True))
    rig.railway.send(m.SectionDetected(2, False))
    assert [rig.read(client, Item.SECTION, 2) for client in (observer, plc, plc)] == [1, 0, 1]


@pytest.mark.parametrize("rig", [500], indirect=True)
def test_neither_an_observer_nor_a_stopped_program_keeps_the_link_alive(rig):
    observer = rig.client()
    assert (rig.read(observer, Item.LINK), rig.news()) == (0, [])
    plc = rig.plc()
    rig.write(plc, Item.SIGNAL_ORDER, 0, 3)
    rig.until(lambda: rig.read(observer, Item.LINK) == 0)
    assert rig.news() == [m.SignalOrdered(0, SignalState.CLEAR), m.Link(False)]
    assert rig.held(observer, Item.SIGNAL_ORDER, 0) == 0
    again = rig.client()
    assert (rig.write(again, Item.HEARTBEAT, 0, 1, 1), rig.news()) == (BUSY, [])
    assert (rig.write(again, Item.HEARTBEAT, 0, 2), rig.news()) == (0, [m.Link(True)])


def test_bad_requests_get_exceptions_and_change_nothing(rig):
    other = rig.client()
    assert rig.write(other, Item.SIGNAL_ORDER, 0, 3) == BUSY
    plc = rig.plc()
    assert rig.write(other, Item.HEARTBEAT, 0, 7) == BUSY
    assert rig.write(plc, Item.SIGNAL_ORDER, 0, 3, SignalState.HELD) == ILLEGAL_VALUE
    assert rig.write(plc, Item.SECTION_LOCK, 24, 1, 1) == ILLEGAL_ADDRESS
    assert rig.call(plc.write_coil, 0, True).exception_code == ILLEGAL_ADDRESS
    assert rig.call(plc.read_input_registers, MOST_REGISTERS + 1).exception_code == ILLEGAL_ADDRESS
    assert rig.call(plc.read_exception_status).exception_code == ILLEGAL_FUNCTION
    assert (rig.news(), rig.held(plc, Item.SIGNAL_ORDER, 0), rig.railway.rejected.total()) == ([], 0, 6)


def test_other_callers_are_closed_before_the_interlocking_is(rig):
    plc = rig.plc()
    first, talker, *_ = [rig.stack.enter_context(socket.create_connection(rig.external.listen)) for _ in range(2)]
    talker.sendall(b"GET / HTTP/1.0\r\n\r\n")
    assert rig.call(talker.recv, 1) == b""
    for _ in range(MOST_CONNECTIONS - 1):
        rig.read(rig.client(), Item.VERSION)
    assert rig.call(first.recv, 1) == b""
    assert (rig.write(plc, Item.HEARTBEAT, 0, 2), rig.news()) == (0, [])


def test_our_client_misses_nothing_and_keeps_the_order_each_way(rig):
    rig.start_ours()
    rig.until(lambda: rig.told)
    assert rig.told.pop() == m.Link(True, True) == rig.news()[0]
    down = [m.SectionDetected(n % 3, n % 2 == 0) for n in range(500)] + [m.TrainsFound([1] * 400, []), m.Complete()]
    up = [m.PointsOrdered(0, Position.NORMAL), m.Refused(1, "x" * 400), m.PointsOrdered(0, Position.NORMAL)] * 40
    up.append(m.RouteShown(2, RouteState.SET))
    for end, sent in ((rig.railway, [m.SectionDetected(999, True), *down]), (rig.ours, [m.PermissionGiven(-1), *up])):
        for message in sent:
            end.send(message)
    rig.until(lambda: (rig.told, rig.heard) == (down, up))
    assert rig.ours.rejected.total() == rig.railway.rejected.total() == 1
    assert rig.held(rig.client(), Item.ROUTE_STATE, 2) == RouteState.SET
    rig.ours.close()
    rig.until(lambda: rig.heard[-1] == m.Link(False))
    rig.until(lambda: rig.heard[-1] == rig.told[-1] == m.Link(True, True))


def test_our_client_does_not_work_another_layout(rig):
    rig.start_ours(load("junction-town").scenario.infrastructure)
    rig.until(lambda: rig.remarks)
    assert "has another register map" in rig.remarks[0]
    assert rig.heard == rig.told == []
