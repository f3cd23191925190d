"""Brings the JSON of TS2 0.6 into the shape of 0.7. What is malformed is left for validation to report."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import msgspec

_LONGEST_GENERATOR = 2000
_IDS = (
    *("previousTiId", "nextTiId", "reverseTiId", "conflictTiId", "pairedTiId", "beginSignal", "endSignal"),
    *("trackItem", "previousTI", "name", "placeCode", "trackCode", "serviceCode", "nextServiceCode", "trainTypeCode"),
)
_GENERATORS = ("defaultDelayAtEntry", "defaultMinimumStopTime", "initialDelay")
_BLANK_IF_UNSET = ("mustStop", "autoReverse", "maxSpeed", "realLength", "initialSpeed", "initialState", *_GENERATORS)


def upgrade(values: dict[str, Any]) -> None:
    services, trains = list(_within(values.get("services"))), list(_within(values.get("trains")))
    parts = [values["options"], *_within(values.get("trackItems")), *_within(values.get("routes")), *services, *trains]
    parts += [line for service in services for line in _within(service.get("lines"))]
    parts += _within([train.get("trainHead") for train in trains])
    for part in parts:
        for key, value in list(part.items()):
            if key in _IDS and type(value) is int:
                part[key] = str(value)
            elif key in _BLANK_IF_UNSET and value in ("", None):
                del part[key]
            elif key in _GENERATORS and isinstance(value, str) and len(value) <= _LONGEST_GENERATOR:
                with suppress(msgspec.DecodeError, RecursionError):
                    part[key] = msgspec.json.decode(value.replace("(", "[").replace(")", "]"))
    for service in services:
        actions = service["postActions"] = service.get("postActions") or []
        if isinstance(actions, list) and not actions:
            if service.get("autoReverse") not in (None, 0, "0"):
                actions.append({"actionCode": "REVERSE"})
            if onward := service.get("nextServiceCode"):
                actions.append({"actionCode": "SET_SERVICE", "actionParam": onward})


def _within(table: object) -> Iterator[dict[str, Any]]:
    entries = table.values() if isinstance(table, dict) else table if isinstance(table, list) else ()
    return (entry for entry in entries if isinstance(entry, dict))
