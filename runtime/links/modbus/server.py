"""A Modbus TCP server that never blocks, for a loop that polls. pymodbus decodes, checks and encodes each request.

pymodbus's own server needs an asyncio loop, does not limit its connections, and does not say which of them is asking.
"""

import logging
import select
import socket
import time
from collections import deque
from collections.abc import Sequence
from contextlib import suppress
from typing import Any, Protocol

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ExceptionResponse, ModbusPDU

from blockpost.protocol.modbus.framing import HEADER, FrameSplitter
from blockpost.protocol.modbus.registers import Table
from blockpost.runtime.links.carrier import address_text, resolved
from blockpost.runtime.links.model import Address
from blockpost.runtime.links.tcp import Tcp

MOST_CONNECTIONS = 16
MOST_REQUESTS_AT_ONCE = 64  # from one connection, before the others and the railway have their turn

_TABLES = {
    **dict.fromkeys((1, 5, 15), Table.COIL),
    2: Table.DISCRETE,
    **dict.fromkeys((3, 6, 16, 23), Table.HOLDING),
    4: Table.INPUT,
}  # by function code

logging.getLogger("pymodbus").addHandler(logging.NullHandler())


class Connection(Tcp):
    def __init__(self, connected: socket.socket, peer: Address) -> None:
        super().__init__(FrameSplitter)
        self._use(connected)
        self.address = address_text(peer)
        self.requests: deque[bytes] = deque()
        self.heard_s = time.monotonic()
        self.is_pinned = False  # it is never closed to make room
        self.is_waiting = False  # for the answer to its only request


class NothingYetError(Exception):
    """The answer to a read is to be kept back until there is something to say, or the client asks something else."""


class Store(Protocol):
    def read(self, by: Connection, unit: int, table: Table, address: int, count: int) -> list[int] | ExcCodes:
        """May raise NothingYetError while `by.requests` has only this one."""

    def write(self, by: Connection, unit: int, table: Table, address: int, values: Sequence[int]) -> ExcCodes | None:
        """All of the values, or none."""


class _Context:
    """What pymodbus's requests expect of a datastore."""

    def __init__(self, store: Store, by: Connection) -> None:
        self._store, self._by = store, by
        self._written: list[int] = []

    async def async_getValues(self, unit: int, function: int, address: int, count: int) -> list[int] | ExcCodes:  # noqa: N802
        if function in (5, 6):
            return self._written  # the answer repeats the request
        return self._store.read(self._by, unit, _TABLES[function], address, count)

    async def async_setValues(self, unit: int, function: int, address: int, values: Sequence[int]) -> ExcCodes | None:  # noqa: N802
        self._written = [int(value) for value in values]
        return self._store.write(self._by, unit, _TABLES[function], address, self._written)


class ModbusServer:
    def __init__(self, address: Address, store: Store) -> None:
        """Raises OSError."""
        family, address = resolved(address)
        self._listener = socket.create_server(address, family=family)
        self._listener.setblocking(False)
        self.address = address_text(self._listener.getsockname())
        self._store, self._framer = store, FramerSocket(DecodePDU(is_server=True))
        self._connections: list[Connection] = []

    @property
    def is_busy(self) -> bool:
        return any(each.requests and not each.is_waiting for each in self._connections)

    def interests(self) -> dict[int, int]:
        found = {fd: events for each in self._connections for fd, events in each.interests().items()}
        return found | {self._listener.fileno(): select.POLLIN}

    def pump(self) -> None:
        self._accept()
        for connection in self._connections:
            if len(connection.requests) < MOST_REQUESTS_AT_ONCE and (frames := connection.pump()):
                connection.requests += frames
                connection.heard_s = time.monotonic()
            self._serve(connection)
        self._connections = [each for each in self._connections if each.is_connected]

    def _accept(self) -> None:
        with suppress(OSError):
            connected, peer = self._listener.accept()
            self._connections.append(Connection(connected, peer[:2]))
        if len(self._connections) > MOST_CONNECTIONS:
            idlest = min(self._connections, key=lambda each: (each.is_pinned, each.heard_s))
            self._connections.remove(idlest)
            idlest.close()

    def _serve(self, connection: Connection) -> None:
        answers: list[bytes] = []
        connection.is_waiting = False
        try:
            while connection.is_connected and connection.requests and len(answers) < MOST_REQUESTS_AT_ONCE:
                answers.append(self._answer(connection, connection.requests[0]))
                connection.requests.popleft()
        except NothingYetError:
            connection.is_waiting = True
        connection.send_unframed(b"".join(answers))

    def _answer(self, connection: Connection, frame: bytes) -> bytes:
        transaction, _, _, unit = HEADER.unpack_from(frame)
        function = frame[HEADER.size]
        answer: ModbusPDU = ExceptionResponse(function, ExcCodes.ILLEGAL_FUNCTION)
        if function in _TABLES:
            answer = ExceptionResponse(function, ExcCodes.ILLEGAL_VALUE)
            with suppress(ModbusException):
                answer = self._execute(self._framer.decoder.decode(frame[HEADER.size :]), connection, unit)
        answer.transaction_id, answer.dev_id = transaction, unit
        return self._framer.buildFrame(answer)

    def _execute(self, request: ModbusPDU, connection: Connection, unit: int) -> ModbusPDU:
        """The coroutine awaits only the store, which never waits, so its first step is its last."""
        context: Any = _Context(self._store, connection)
        try:
            request.datastore_update(context, unit).send(None)
        except StopIteration as finished:
            answer: ModbusPDU = finished.value
        return answer

    def close(self) -> None:
        for connection in self._connections:
            connection.close()
        self._listener.close()
