"""Modbus TCP: both ends of an external interlocking's link, and single elements that are Modbus devices.

pymodbus is optional. Call `require_pymodbus` before importing a module that opens a socket.
"""

from importlib.util import find_spec

from blockpost.topology.errors import InputError


def require_pymodbus() -> None:
    """Raises InputError."""
    if find_spec("pymodbus") is None:
        raise InputError("Modbus needs pymodbus: pip install 'blockpost[modbus]'")
