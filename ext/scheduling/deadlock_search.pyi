from collections.abc import Iterable

from blockpost.ext.scheduling.plan import Plan

def find_deadlock_free_order(plan: Plan, trains: Iterable[int], most_states: int) -> bool: ...
