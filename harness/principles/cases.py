"""What a case is: a function that tests one rule on one route, and says which routes it applies to."""

from collections.abc import Callable
from typing import NamedTuple

from blockpost.harness.principles.rig import Rig
from blockpost.harness.principles.rules import Rule
from blockpost.harness.principles.table import Table

Run = Callable[[Rig, int], None]
Applies = Callable[[Table, int], object]


class Case(NamedTuple):
    rule: Rule
    applies: Applies
    run: Run

    @property
    def name(self) -> str:
        return self.run.__name__.replace("_", "-")


class Cases(list[Case]):
    def for_routes(self, rule: Rule, applies: Applies = lambda table, route: True) -> Callable[[Run], Run]:
        """Those that the centre asks for."""
        return self.for_all(rule, lambda table, n: not table.layout.routes[n].automatic and applies(table, n))

    def for_all(self, rule: Rule, applies: Applies = lambda table, route: True) -> Callable[[Run], Run]:
        """Automatic blocks too."""

        def add(run: Run) -> Run:
            self.append(Case(rule, applies, run))
            return run

        return add
