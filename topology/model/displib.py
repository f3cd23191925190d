"""Problems and solutions, as the DISPLIB specification of 2025-09-17 lays them out. Times are seconds."""

from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

LONGEST_S = 2**31 - 1

Natural = Annotated[int, Meta(ge=0)]
Duration = Annotated[int, Meta(ge=0, le=LONGEST_S)]


class _Strict(Struct, forbid_unknown_fields=True, omit_defaults=True, gc=False):
    pass


class Use(_Strict):
    resource: str
    release_time: Duration = 0


class Operation(_Strict):
    successors: list[Natural]
    min_duration: Duration | None = None  # the specification wants it stated, even as 0; files do not always
    start_lb: Natural = 0
    start_ub: Natural | None = None
    resources: list[Use] = []


class Component(_Strict):
    type: Literal["op_delay"]
    train: Natural
    operation: Natural
    threshold: Natural = 0
    coeff: Natural = 0
    increment: Natural = 0


class Problem(_Strict):
    trains: list[list[Operation]]
    objective: list[Component]


class Event(_Strict):
    time: Natural
    train: Natural
    operation: Natural


class Solution(_Strict):
    objective_value: Natural
    events: list[Event]


def encode(content: Problem | Solution) -> bytes:
    return msgspec.json.encode(content) + b"\n"
