"""Says what a telegram means, with the names that an area's tables give its elements."""

from blockpost.nodes.wiring import AreaTable
from blockpost.protocol import telegram
from blockpost.protocol.states import STATE_NAMES
from blockpost.topology.errors import some


def describe(table: AreaTable, data: bytes) -> tuple[int | None, str, str]:
    """Its sequence number, its kind and what it says. It takes any bytes."""
    try:
        _, sequence, _, body = telegram.decode(data)
    except telegram.TelegramError as error:
        return None, "rejected", f"fails the {error.cause.value} check"

    def name(element: int) -> str:
        return table.elements[element].id if element < len(table.elements) else f"element {element}"

    def change(element: int, state: int) -> str:
        kind = table.elements[element].kind if element < len(table.elements) else ""
        states = STATE_NAMES.get(kind, ())
        return f"{kind} {name(element)} {states[state].replace('_', ' ') if state < len(states) else state}".strip()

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
        case telegram.RepeatRequest(first, count_wanted):
            said = "repeat request", f"{count_wanted} from {first}"
        case telegram.Forgotten(first):
            said = "forgotten", f"{first} cannot be repeated"
        case telegram.Enquiry(identifier, element, number):
            said = "enquiry", f"{identifier}: {f'where is {number}' if number else f'who is in {name(element)}'}?"
        case telegram.Whereabouts(identifier, is_gone, sections, number):
            place = "has left" if is_gone else f"is in {some(map(name, sections))}" if sections else "is elsewhere"
            said = "whereabouts", f"{identifier}: {f'{number} {place}' if number else 'no train'}"
    return sequence, *said
