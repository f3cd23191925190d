"""Control capacity matrices, after S. Krawiec: the ways that a layout gives to pass, cross or overtake trains.

The names here are the public API. The modules beneath are not.
"""

from blockpost.topology.capacity.listing import Path
from blockpost.topology.capacity.network import Interval
from blockpost.topology.capacity.study import Closure, Study
from blockpost.topology.errors import InputError

__all__ = ["Closure", "InputError", "Interval", "Path", "Study"]
