"""RaSTA, the railways' safe transport protocol, without I/O.

It follows public implementations and captures, not the text of DIN VDE V 0831-200, and is not certified.
"""

from blockpost.protocol.rasta.connection import Connection
from blockpost.protocol.rasta.settings import Settings
from blockpost.protocol.rasta.transitions import State

__all__ = ["Connection", "Settings", "State"]
