"""What each message is on the wire: an SCI telegram and a field telegram, or a Modbus register."""

from blockpost.harness.principles.wording import Wording
from blockpost.nodes.base import interlocking_messages as messages
from blockpost.nodes.base.interlocking_messages import FromInterlocking, FromRailway
from blockpost.protocol.field.telegram import Verb
from blockpost.runtime.links.interlocking.modbus_image import Written, as_input, as_register
from blockpost.runtime.links.interlocking.modbus_map import register_map
from blockpost.runtime.links.interlocking.sci_names import in_sci, sci_elements
from blockpost.runtime.links.model import ExternalInterlocking, InterlockingKind
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.scopes import Scope


def wording_for(external: ExternalInterlocking, layout: Layout) -> Wording:
    return (_Sci if external.kind is InterlockingKind.SCI else _Modbus)(layout, external.scope)


class _Sci(Wording):
    def __init__(self, layout: Layout, scope: Scope) -> None:
        super().__init__(layout)
        self._names = {(element.protocol, element.position): element.name for element in sci_elements(layout, scope)}

    def _on_wire(self, message: FromRailway | FromInterlocking) -> str:
        if isinstance(message, messages.Detection | messages.Order):
            protocol, position, state = in_sci(message)
            kind = "command" if isinstance(message, messages.Order) else "message"
            return f"SCI-{protocol.name} {kind}, {self._names.get((protocol, position))}: {state}"
        if isinstance(message, messages.Request):
            return f"field telegram: {'call-on' if message.verb is Verb.CALL_ON else f'command, verb {message.verb:d}'}"
        if isinstance(message, messages.RouteShown | messages.LockShown):
            return "field telegram: changes"
        return "field telegram: reply" if isinstance(message, messages.Refused) else ""


class _Modbus(Wording):
    def __init__(self, layout: Layout, scope: Scope) -> None:
        super().__init__(layout)
        self._addresses = register_map(layout, scope).addresses

    def _on_wire(self, message: FromRailway | FromInterlocking) -> str:
        if isinstance(message, Written):
            table, (item, element, value) = "holding", as_register(message)
        elif isinstance(message, messages.Detection | messages.Request) and (shown := as_input(message)):
            table, (item, element, value) = "input", shown
        else:
            return ""
        address = self._addresses.get((item, element))
        return "" if address is None else f"{table} register {address} = {value:d}"
