"""The test bench: a centre and its railway, worked from Python. These names are public.

The bench itself is in `blockpost.harness.bench`. This is the one import that points up the layers.
"""

from blockpost.harness.bench.bench import Bench, RefusedError, TimedOutError
from blockpost.harness.bench.display import Alarm, Display
from blockpost.harness.bench.truth import Truth
from blockpost.harness.bench.views import Call, Layout, PlannedRoute, Route, Section, Train
from blockpost.topology.errors import InputError

__all__ = [
    "Alarm",
    "Bench",
    "Call",
    "Display",
    "InputError",
    "Layout",
    "PlannedRoute",
    "RefusedError",
    "Route",
    "Section",
    "TimedOutError",
    "Train",
    "Truth",
]
