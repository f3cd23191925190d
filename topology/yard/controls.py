"""The three kinds of control, and what each adds to the net."""

from collections.abc import Mapping
from types import MappingProxyType

from blockpost.topology.errors import InputError, unknown
from blockpost.topology.yard.model import Yard
from blockpost.topology.yard.net import Net, build_net
from blockpost.topology.yard.zones import shortfalls

CONTROLS: Mapping[str, str] = MappingProxyType(
    {
        "none": "A cut moves whenever the next sector has room",
        "zones": "The synchronisation rule, which prevents deadlock inside a zone",
        "safe": "That rule, and a supervisor that prevents every other deadlock",
    }
)


def check_control(control: str) -> None:
    if control not in CONTROLS:
        raise InputError(unknown("control", control, CONTROLS))


def controlled_net(yard: Yard, control: str) -> Net:
    """Raises InputError, also if `safe` is asked of a yard on which it could not keep its promise."""
    check_control(control)
    if control == "safe" and (causes := shortfalls(yard)):
        raise InputError(*(f"{cause}; safe control needs that, but --control none runs it" for cause in causes))
    return build_net(yard, is_synchronised=control != "none")
