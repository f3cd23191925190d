"""A Modbus TCP client that never blocks, for a loop that polls. pymodbus encodes and decodes each frame."""

import time
from collections import deque
from collections.abc import Sequence

from pymodbus.constants import ExcCodes
from pymodbus.exceptions import ModbusException
from pymodbus.framer import FramerSocket
from pymodbus.pdu import DecodePDU, ModbusPDU, bit_message, register_message

from blockpost.protocol.modbus.framing import HEADER, FrameSplitter
from blockpost.protocol.modbus.registers import Table
from blockpost.runtime.links.model import Address
from blockpost.runtime.links.tcp import TcpCaller

_READS: dict[Table, type[ModbusPDU]] = {
    Table.COIL: bit_message.ReadCoilsRequest,
    Table.DISCRETE: bit_message.ReadDiscreteInputsRequest,
    Table.HOLDING: register_message.ReadHoldingRegistersRequest,
    Table.INPUT: register_message.ReadInputRegistersRequest,
}
_EXCEPTIONS = {code.value: code.name.lower().replace("_", " ") for code in ExcCodes}


def reading(table: Table, address: int, count: int, unit: int = 1) -> ModbusPDU:
    return _READS[table](address=address, count=count, dev_id=unit)


def writing(table: Table, address: int, values: Sequence[int], unit: int = 1) -> ModbusPDU:
    if table is Table.COIL:
        kind = bit_message.WriteSingleCoilRequest if len(values) == 1 else bit_message.WriteMultipleCoilsRequest
        return kind(address=address, bits=[bool(value) for value in values], dev_id=unit)
    if len(values) == 1:
        return register_message.WriteSingleRegisterRequest(address=address, registers=values, dev_id=unit)
    return register_message.WriteMultipleRegistersRequest(address=address, registers=values, dev_id=unit)


def exception_text(answer: ModbusPDU) -> str:
    return f"exception {answer.exception_code} ({_EXCEPTIONS.get(answer.exception_code, 'unknown')})"


class ModbusClient:
    """It calls again and again until it is answered, and hangs up on a server that answers late or wrongly."""

    def __init__(self, address: Address, answer_within_ms: int) -> None:
        """Raises OSError."""
        self._tcp, self._within_s = TcpCaller(address, FrameSplitter), answer_within_ms / 1000
        self._framer = FramerSocket(DecodePDU(is_server=False))
        self.unanswered: deque[ModbusPDU] = deque()
        self._transaction, self._heard_s = 0, 0.0

    @property
    def is_connected(self) -> bool:
        return self._tcp.is_connected

    @property
    def trouble(self) -> str:
        """Why it last failed to connect, or hung up."""
        return self._tcp.trouble

    def interests(self) -> dict[int, int]:
        return self._tcp.interests()

    def ask(self, *requests: ModbusPDU) -> None:
        if not self.unanswered:
            self._heard_s = time.monotonic()
        for request in requests:
            request.transaction_id = self._transaction = self._framer.next_transaction_id(self._transaction)
        self.unanswered += requests
        self._tcp.send_unframed(b"".join(map(self._framer.buildFrame, requests)))

    def pump(self) -> list[tuple[ModbusPDU, ModbusPDU]]:
        """Requests with their answers. The connection is never both lost and made again in one call."""
        if not self.is_connected:
            self.unanswered.clear()
        answered = []
        for frame in self._tcp.pump():
            if (answer := self._decoded(frame)) is None:
                self.hang_up("an answer does not fit its request")
                break
            answered.append((self.unanswered.popleft(), answer))
            self._heard_s, self._tcp.trouble = time.monotonic(), ""
        if self.is_connected and self.unanswered and time.monotonic() - self._heard_s > self._within_s:
            self.hang_up(f"there has been no answer for {self._within_s:g} s")
        return answered

    def _decoded(self, frame: bytes) -> ModbusPDU | None:
        if not self.unanswered:
            return None
        request = self.unanswered[0]
        if (HEADER.unpack_from(frame)[0], frame[HEADER.size] & 0x7F) != (request.transaction_id, request.function_code):
            return None
        try:
            answer = self._framer.decoder.decode(frame[HEADER.size :])
        except ModbusException:
            return None
        is_short = type(request) in _READS.values() and len(answer.registers or answer.bits) < request.count
        return None if is_short and not answer.isError() else answer

    def hang_up(self, why: str) -> None:
        self._tcp.hang_up()
        self._tcp.trouble = why

    def close(self) -> None:
        self._tcp.close()
