"""Marshalling yards as Petri nets, after Z. Banaszak.

The names listed here are the public API; see docs/reference/yards.md.
"""

from blockpost.topology.errors import InputError
from blockpost.topology.yard.controls import CONTROLS
from blockpost.topology.yard.disciplines import DISCIPLINES
from blockpost.topology.yard.figures import Cut, Figures, RouteFigures, SectorFigures
from blockpost.topology.yard.model import Yard
from blockpost.topology.yard.pnml import to_pnml
from blockpost.topology.yard.reading import bundled_yards, load_yard
from blockpost.topology.yard.report import to_html
from blockpost.topology.yard.search import Deadlock, Search, find_deadlocks
from blockpost.topology.yard.simulation import Run, compare, simulate
from blockpost.topology.yard.state import State
from blockpost.topology.yard.zones import least_capacities, linear_zones

__all__ = [
    "CONTROLS",
    "DISCIPLINES",
    "Cut",
    "Deadlock",
    "Figures",
    "InputError",
    "RouteFigures",
    "Run",
    "Search",
    "SectorFigures",
    "State",
    "Yard",
    "bundled_yards",
    "compare",
    "find_deadlocks",
    "least_capacities",
    "linear_zones",
    "load_yard",
    "simulate",
    "to_html",
    "to_pnml",
]
