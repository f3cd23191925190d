"""Opens either end of a field link, as the hardware file describes it."""

from blockpost.runtime.links.carrier import Carrier
from blockpost.runtime.links.model import LOOPBACK, Link, address_in
from blockpost.runtime.links.serial_line import PseudoTerminal, SerialLine
from blockpost.runtime.links.tcp import TcpCaller, TcpListener
from blockpost.runtime.links.udp import Udp

USUAL_BAUD = 115_200


def open_field_end(link: Link) -> Carrier:
    """Raises OSError."""
    if link.kind == "serial":
        device = link.field or link.centre
        return SerialLine(device, link.baud or USUAL_BAUD) if device else PseudoTerminal()
    address = address_in(link.field) if link.field else (LOOPBACK, 0)
    return TcpListener(address) if link.kind == "tcp" else Udp(address, None)


def open_centre_end(link: Link, offered: str | None) -> Carrier:
    """`offered` is the address of the field's end, if that is run here. Raises OSError."""
    if link.kind == "serial":
        device = link.centre or offered or link.field
        return SerialLine(device, link.baud or USUAL_BAUD) if device else PseudoTerminal()
    address = address_in(link.centre or offered or link.field or "")
    return TcpCaller(address) if link.kind == "tcp" else Udp(address_in(link.local) if link.local else None, address)
