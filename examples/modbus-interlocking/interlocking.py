"""An interlocking for Blockpost's `single-line`, written as a PLC would be: read the inputs, decide, write the outputs.

Usage: python interlocking.py REGISTERS.csv ROUTES.csv [PORT]
"""

import csv
import itertools
import logging
import sys
import time
from contextlib import suppress
from pathlib import Path

from pymodbus.client import ModbusTcpClient
from pymodbus.exceptions import ModbusException

SCAN_S = 0.01
MOST_AT_ONCE = 120  # registers in one request

# Register values, from the `values` column of the register map.
LINK_UP = 2
STOP, CAUTION, CLEAR = 0, 1, 3
FREE, SETTING, SET, IN_USE, CANCELLING = range(5)
REQUEST_SET, REQUEST_CANCEL = 1, 2
POSITIONS = {"normal": 1, "reverse": 2}


class Route:
    """One row of the control table, and its state."""

    def __init__(self, row):
        self.id, self.signal, self.next_signal = row["id"], row["from"], row["to"]
        self.is_automatic = row["class"] == "automatic"
        self.sections = listed(row["sections"])
        self.points = {name: POSITIONS[lie] for name, lie in (text.rsplit(" ", 1) for text in listed(row["points"]))}
        self.approach = listed(row["approach_sections"])
        self.approach_release_ms = float(row["approach_release_s"] or 0) * 1000
        self.can_show_caution = "caution" in row["aspects"]
        self.blocks = []  # the automatic routes that follow it, over a single line
        self.line = set()  # the sections of that line
        self.state = FREE
        self.locked = []  # the sections that it still holds
        self.entered = set()  # those that its train has reached
        self.release_ms = 0


def listed(cell):
    return cell.split("; ") if cell else []


class Interlocking:
    """`inputs` and `outputs` hold the registers' values, by item and element."""

    def __init__(self, rows, outputs):
        self.inputs, self.outputs = {}, outputs
        self.routes = [Route(row) for row in rows]
        self.ready_ms = None  # from when it sets routes
        self.open_blocks = set()  # those that face the present direction of their line
        block_from = {route.signal: route for route in self.routes if route.is_automatic}
        for route in self.routes:
            last = route
            while not route.is_automatic and (last := block_from.get(last.next_signal)):
                route.blocks.append(last)
                route.line |= {route.sections[-1], *last.sections}

    def scan(self):
        now_ms = self.inputs["clock_high", ""] << 16 | self.inputs["clock_low", ""]
        if self.ready_ms is None:  # a train may still be braking, in a route from before this start
            has_trains = not all(self.are_clear(route.sections) for route in self.routes)
            self.ready_ms = now_ms + has_trains * max(route.approach_release_ms for route in self.routes)
        for route in self.routes:
            if not route.is_automatic:
                self.advance(route, now_ms)
                self.outputs["route_state", route.id] = route.state
            self.outputs["signal_order", route.signal] = STOP
        for route in self.routes:
            if (route.state == SET or route in self.open_blocks) and self.is_proved(route):
                self.outputs["signal_order", route.signal] = self.aspect(route)

    def advance(self, route, now_ms):
        request = self.inputs["route_request", route.id]
        if route.state == FREE:
            if request == REQUEST_SET and now_ms >= self.ready_ms and self.can_lock(route):
                self.lock(route)
        elif route.state == IN_USE:
            self.release_behind_train(route)
        elif route.state != SETTING and not self.are_clear(route.sections[:1]):
            route.state = IN_USE
            self.release_behind_train(route)
        elif route.state == CANCELLING:
            if now_ms >= route.release_ms:
                route.state, route.locked = FREE, []
        elif request == REQUEST_CANCEL:
            is_approached = route.state == SET and not self.are_clear(route.approach)
            route.state, route.release_ms = CANCELLING, now_ms + route.approach_release_ms * is_approached
        elif route.state == SETTING and self.is_proved(route):
            route.state = SET

    def can_lock(self, route):
        """A single line changes direction only while it is empty, and no route leads on to it."""
        wanted = set(route.sections) if self.open_blocks.issuperset(route.blocks) else {*route.sections, *route.line}
        return self.are_clear(wanted) and all(wanted.isdisjoint(other.locked) for other in self.routes)

    def lock(self, route):
        route.state, route.locked, route.entered = SETTING, list(route.sections), set()
        for points, position in route.points.items():
            self.outputs["points_order", points] = position
        self.open_blocks = {block for block in self.open_blocks if route.line.isdisjoint(block.sections)}
        self.open_blocks.update(route.blocks)

    def release_behind_train(self, route):
        """A section is released when the train has left it for the next. The last is then held by the train itself."""
        if not route.locked:
            route.state = FREE
        route.entered.update(section for section in route.locked if not self.are_clear([section]))
        while route.locked and route.entered.issuperset(route.locked[:2]):
            if len(route.locked) > 1 and not self.are_clear(route.locked[:1]):
                break
            del route.locked[0]

    def are_clear(self, sections):
        return all(self.inputs["section", section] for section in sections)

    def is_proved(self, route):
        are_detected = all(self.inputs["points", points] == position for points, position in route.points.items())
        return are_detected and self.are_clear(route.sections) and not self.inputs["signal_hold", route.signal]

    def aspect(self, route):
        is_stop_ahead = self.inputs.get(("signal", route.next_signal), STOP) == STOP  # or a buffer stop
        return CAUTION if route.can_show_caution and is_stop_ahead else CLEAR


def read_inputs(client, names):
    values = []
    for address in range(0, len(names), MOST_AT_ONCE):
        count = min(MOST_AT_ONCE, len(names) - address)
        values += checked(client.read_input_registers(address, count=count)).registers
    return dict(zip(names, values, strict=True))


def write_outputs(client, values):
    for address in range(0, len(values), MOST_AT_ONCE):
        checked(client.write_registers(address, values[address : address + MOST_AT_ONCE]))


def checked(answer):
    if answer.isError():
        raise ModbusException(f"exception {answer.exception_code}")
    return answer


def work(client, registers, routes, heartbeats):
    """Scans until the link is lost. Blockpost then forgets all orders, so each link starts with no routes."""
    inputs = [(row["item"], row["element"]) for row in registers if row["table"] == "input"]
    outputs = {(row["item"], row["element"]): 0 for row in registers if row["table"] == "holding"}
    interlocking = Interlocking(routes, outputs)
    for heartbeat in heartbeats:
        outputs["heartbeat", ""] = heartbeat
        write_outputs(client, list(outputs.values()))
        time.sleep(SCAN_S)
        interlocking.inputs = read_inputs(client, inputs)
        if interlocking.inputs["link", ""] == LINK_UP:
            interlocking.scan()


def main(registers_file, routes_file, port="5020"):
    registers, routes = (list(csv.DictReader(Path(f).read_text().splitlines())) for f in (registers_file, routes_file))
    heartbeats = (count % 65536 for count in itertools.count())
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)
    while True:
        with ModbusTcpClient("127.0.0.1", port=int(port), retries=0) as client:
            if client.connected:
                print("Connected.", flush=True)
                try:
                    work(client, registers, routes, heartbeats)
                except (ModbusException, OSError) as error:
                    print(f"The link is lost: {error}", flush=True)
        time.sleep(0.25)


if __name__ == "__main__":
    if len(sys.argv) not in (3, 4):
        sys.exit(__doc__)
    with suppress(KeyboardInterrupt):
        main(*sys.argv[1:])
