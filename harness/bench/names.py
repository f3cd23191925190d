"""Checks the names that a test uses, so that a misspelt one fails at once and is not waited for in vain."""

from blockpost.topology.errors import unknown
from blockpost.topology.model.scenario import Scenario


class Names:
    def __init__(self, scenario: Scenario) -> None:
        layout = scenario.layout
        # By kind and name: its area; or for a train, its unit.
        self._known = {
            "section": {section.id: section.area for section in layout.sections},
            "points": {points.id: layout.sections[points.section].area for points in layout.points},
            "signal": {signal.id: layout.signal_area(index) for index, signal in enumerate(layout.signals)},
            "route": {route.id: layout.signal_area(route.signal) for route in layout.routes if not route.automatic},
            "level crossing": {c.id: layout.sections[c.sections[0]].area for c in layout.level_crossings},
            "train": {call.service.number: unit.id for unit in scenario.units for call in unit.calls},
        }
        self._known["train"].update((unit.id, unit.id) for unit in scenario.units)
        self.used: set[str] = set()

    def home(self, kind: str, name: str) -> str:
        """Raises ValueError."""
        if name not in self._known[kind]:
            raise ValueError(unknown(kind, str(name), self._known[kind]))
        self.used.add(name)
        return self._known[kind][name]
