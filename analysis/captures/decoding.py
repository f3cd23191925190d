"""Says in words what a telegram, a bus frame or a RaSTA datagram means. Each function takes any bytes."""

import json
import re
from collections.abc import Sequence

import msgspec

from blockpost.nodes.base.elements import AreaTable
from blockpost.protocol import bus
from blockpost.protocol.field import telegram, telephone
from blockpost.protocol.field.states import CROSSING_STATE_NAMES, STATE_NAMES
from blockpost.protocol.rasta import Settings, pdu
from blockpost.protocol.rasta.checksums import CRCS, StartWords, check_code
from blockpost.protocol.sci import telegrams as sci
from blockpost.topology.errors import some

_CONTROLS = re.compile(r"[\x00-\x1f\x7f-\x9f\ufffe\uffff]")


def printable(text: str) -> str:
    """Whatever has come over a wire stays on one line, and cannot work a terminal or break XML."""
    return _CONTROLS.sub(lambda match: f"\\x{ord(match[0]):02x}", text)


def describe(table: AreaTable | None, data: bytes) -> tuple[int | None, str, str]:
    """Its sequence number, its kind and what it says. Without a table, elements have only numbers."""
    elements = table.elements if table else []
    try:
        _, sequence, _, body = telegram.decode(data)
    except telegram.TelegramError as error:
        return None, "rejected", f"fails the {error.cause.value} check"

    def name(element: int) -> str:
        return elements[element].id if element < len(elements) else f"element {element}"

    def change(element: int, state: int) -> str:
        if element >= len(elements):
            return f"{name(element)} {state}"
        states = STATE_NAMES[kind := elements[element].kind]
        return f"{kind} {name(element)} {states[state].replace('_', ' ') if state < len(states) else state}"

    match body:
        case telegram.Changes(changes):
            said = "changes", some((change(*pair) for pair in changes), 8)
        case telegram.Status(states):
            said = "status", f"{len(states)} elements"
        case telegram.TrainNumber(element, number):
            said = "train number", f"{number} is next at {name(element)}"
        case telegram.Command(identifier, verb, element):
            said = "command", f"{identifier}: {verb.name.lower().replace('_', ' ')} {name(element)}"
        case telegram.Reply(identifier, accepted, reason):
            said = "reply", f"{identifier}: {'accepted' if accepted else f'refused, {reason}'}"
        case telegram.StatusRequest():
            said = "status request", ""
        case telegram.CrossingsRequest():
            said = "crossings request", ""
        case telegram.Crossings(states):
            names = dict(enumerate(crossing.id for crossing in table.crossings)) if table else {}
            shown = (f"crossing {names.get(n, n)} {CROSSING_STATE_NAMES[state]}" for n, state in enumerate(states))
            said = "crossings", some(shown, 8)
        case telegram.RepeatRequest(first, count_wanted):
            said = "repeat request", f"{count_wanted} from {first}"
        case telegram.Forgotten(first):
            said = "forgotten", f"{first} cannot be repeated"
        case telephone.Enquiry(identifier, element, number):
            said = "enquiry", f"{identifier}: {f'where is {number}' if number else f'who is in {name(element)}'}?"
        case telephone.Whereabouts(identifier, is_gone, sections, number):
            place = "has left" if is_gone else f"is in {some(map(name, sections))}" if sections else "is elsewhere"
            said = "whereabouts", f"{identifier}: {f'{number} {place}' if number else 'no train'}"
    return sequence, *said


def describe_telegram(table: AreaTable | None, data: bytes) -> tuple[bool, str]:
    """Whether it is sound, and what it says, in one line."""
    sequence, kind, text = describe(table, data)
    number = "" if sequence is None else f"#{sequence} "
    return sequence is not None, f"{number}{kind} {text}".rstrip()


def describe_frame(data: bytes) -> tuple[bool, str]:
    """Whether it is sound, and what it says."""
    try:
        frame = bus.decode(data)
    except bus.BusError as error:
        return False, f"rejected {str(error)!r}"
    values = msgspec.to_builtins(frame.body)
    kind = values.pop("type")
    fields = [f"{key}={json.dumps(value, ensure_ascii=False)}" for key, value in values.items()]
    return True, " ".join([f"#{frame.seq}", kind, *fields])


def describe_rasta(datagram: bytes, words: Sequence[StartWords]) -> tuple[bool, str] | None:
    """None if it is not RaSTA. The CRC option and the safety code's length show in the lengths that it gives."""
    if pdu.parties(datagram) is None or pdu.WRAPPER.unpack_from(datagram)[:2] != (len(datagram), 0):
        return None
    number, (length, *_) = pdu.WRAPPER.unpack_from(datagram)[2], pdu.HEADER.unpack_from(datagram, pdu.WRAPPER.size)
    end = pdu.WRAPPER.size + length
    options = [option for option, crc in CRCS.items() if crc.size == len(datagram) - end]
    if (crc := next((o for o in options if check_code(o, datagram[:end]) == datagram[end:]), None)) is None:
        return False, f"RaSTA #{number} fails the {'crc' if options else 'length'} check"
    for code_bytes, start in ((size, start) for size in (8, 16, 0) for start in words):
        try:
            read = pdu.decode(datagram[pdu.WRAPPER.size : end], Settings(safety_code_bytes=code_bytes, md4=start))
        except pdu.RastaError:
            continue
        numbers = f"sn={read.sn} cs={read.cs} ts={read.ts} cts={read.cts} crc={crc} code={code_bytes}"
        kind = read.kind.name.lower().replace("_", "-")
        return True, f"RaSTA #{number} {read.sender:#x} > {read.receiver:#x} {kind} {numbers}{_contents(read)}"
    return False, f"RaSTA #{number} fails the safety code check, or has a wrong type or length"


def _contents(read: pdu.Pdu) -> str:
    if read.kind in (pdu.Kind.DATA, pdu.Kind.RETR_DATA):
        return ": " + "; ".join(map(sci.describe, pdu.messages_in(read.body)))
    if read.kind in (pdu.Kind.CONN_REQ, pdu.Kind.CONN_RESP):
        version, window = pdu.GREETING.unpack(read.body)
        return f": version {version.decode('latin-1')!r}, n_sendmax {window}"
    return f": {pdu.reason_in(read.body)}" if read.kind is pdu.Kind.DISC_REQ else ""
