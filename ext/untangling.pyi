from collections.abc import Iterable

from blockpost.ext.plan import Plan

def untangle(plan: Plan, trains: Iterable[int], most_states: int) -> bool: ...
