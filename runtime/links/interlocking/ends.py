"""Opens either end of the link to an external interlocking."""

from blockpost.runtime.links.interlocking.carrier import InterlockingEnd, RailwayEnd, Watcher
from blockpost.runtime.links.interlocking.sci_interlocking_end import SciInterlockingEnd
from blockpost.runtime.links.interlocking.sci_railway_end import SciRailwayEnd
from blockpost.runtime.links.modbus import require_pymodbus
from blockpost.runtime.links.model import ExternalInterlocking, InterlockingKind
from blockpost.topology.model.infrastructure import Infrastructure


def open_railway_end(external: ExternalInterlocking, infrastructure: Infrastructure, watcher: Watcher) -> RailwayEnd:
    """Raises OSError, or InputError if a library is missing."""
    if external.kind is InterlockingKind.SCI:
        return SciRailwayEnd(external, infrastructure.layout, watcher)
    require_pymodbus()
    from blockpost.runtime.links.interlocking.modbus_railway_end import ModbusRailwayEnd

    return ModbusRailwayEnd(external, infrastructure.layout, watcher)


def open_interlocking_end(
    external: ExternalInterlocking, infrastructure: Infrastructure, watcher: Watcher
) -> InterlockingEnd:
    """Raises OSError, or InputError if a library is missing."""
    if external.kind is InterlockingKind.SCI:
        return SciInterlockingEnd(external, infrastructure.layout, watcher)
    require_pymodbus()
    from blockpost.runtime.links.interlocking.modbus_interlocking_end import ModbusInterlockingEnd

    return ModbusInterlockingEnd(external, infrastructure.layout, watcher)
