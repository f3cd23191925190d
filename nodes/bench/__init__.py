"""The test bench: a centre and its railway, worked from Python. These names are public."""

from blockpost.nodes.bench.bench import Bench, RefusedError, TimedOutError
from blockpost.nodes.bench.display import Alarm, Display
from blockpost.nodes.bench.truth import Truth
from blockpost.topology.errors import InputError

__all__ = ["Alarm", "Bench", "Display", "InputError", "RefusedError", "TimedOutError", "Truth"]
