"""Opens either end of the link to an external interlocking."""

from blockpost.runtime.links.interlocking.carrier import InterlockingEnd, RailwayEnd, Watcher
from blockpost.runtime.links.model import ExternalInterlocking
from blockpost.topology.errors import InputError
from blockpost.topology.model.infrastructure import Infrastructure


def open_railway_end(external: ExternalInterlocking, infrastructure: Infrastructure, watcher: Watcher) -> RailwayEnd:
    """Raises OSError, or InputError if a library is missing."""
    raise InputError(f"{external.source}: there is no carrier for {external.kind}")


def open_interlocking_end(
    external: ExternalInterlocking, infrastructure: Infrastructure, watcher: Watcher
) -> InterlockingEnd:
    """Raises OSError, or InputError if a library is missing."""
    raise InputError(f"{external.source}: there is no carrier for {external.kind}")
