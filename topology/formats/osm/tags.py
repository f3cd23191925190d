"""What the tags of a way or a node mean."""

import re
from typing import Literal

from blockpost.topology.formats.osm.extract import Tags

# The first of these groups that a map has is its track.
TRACK_KINDS = (("rail", "narrow_gauge", "light_rail"), ("subway", "preserved", "monorail"))
FASTEST_KMH = 600

_SPEED = re.compile(r"(\d{1,4}(?:[.,]\d+)?)\s*(mph)?", re.IGNORECASE)
_SENSES = {"forward": 1, "backward": -1}


def speed_kmh(text: str | None) -> float | None:
    """The highest of a list, which is the one for passenger trains. A word, such as `signals`, gives none."""
    found = _SPEED.findall(text or "")
    speeds = [round(float(number.replace(",", ".")) * (1.609344 if mph else 1), 1) for number, mph in found]
    return max((speed for speed in speeds if 1 <= speed <= FASTEST_KMH), default=None)


def way_speed_kmh(tags: Tags) -> float | None:
    """Track has one limit: that of its usual direction, or else the lower of the two."""
    both = speed_kmh(tags.get("maxspeed"))
    speeds = {sense: speed_kmh(tags.get(f"maxspeed:{word}")) or both for word, sense in _SENSES.items()}
    return speeds.get(usual_sense(tags) or 0) or min(filter(None, speeds.values()), default=None)


def usual_sense(tags: Tags) -> int | None:
    """1 if trains run with the order of the nodes, -1 if against it, 0 if either way, and None if it is not said."""
    preferred = tags.get("railway:preferred_direction", "")
    if preferred in _SENSES:
        return _SENSES[preferred]
    if preferred == "both" or tags.get("railway:bidirectional") == "regular":
        return 0
    return {"yes": 1, "-1": -1}.get(tags.get("oneway", ""))


def is_service(tags: Tags) -> bool:
    return tags.get("service", "no") not in ("no", "main") or tags.get("usage") in ("industrial", "military")


def is_yard(tags: Tags) -> bool:
    """Track that is not for trains in service, unlike a loop or a crossover."""
    return is_service(tags) and tags.get("service") not in ("siding", "crossover")


def signal_senses(tags: Tags) -> list[int]:
    words = {word.strip() for word in tags.get("railway:signal:direction", "").split(";")}
    return [sense for word, sense in _SENSES.items() if word in words or "both" in words]


def signal_kind(tags: Tags) -> Literal["main", "distant", "deactivated", "other", "unknown"]:
    def has(kind: str) -> bool:
        return tags.get(f"railway:signal:{kind}", "no") != "no"

    if kinds := [kind for kind in ("main", "combined", "distant") if has(kind)]:
        if not (working := [kind for kind in kinds if tags.get(f"railway:signal:{kind}:deactivated") != "yes"]):
            return "deactivated"
        return "distant" if working[0] == "distant" else "main"
    prefix = "railway:signal:"
    others = {key.removeprefix(prefix) for key in tags if key.startswith(prefix)} - {"direction", "position"}
    return "other" if others else "unknown"


def is_station(tags: Tags) -> bool:
    is_for_trains = tags.get("public_transport") == "station" and tags.get("train") == "yes"
    return is_for_trains or tags.get("railway") in ("station", "halt")


def is_stop(tags: Tags) -> bool:
    return is_station(tags) or tags.get("railway") == "stop" or tags.get("public_transport") == "stop_position"


def is_platform(tags: Tags) -> bool:
    return tags.get("railway") in ("platform", "platform_edge") or tags.get("public_transport") == "platform"


def serves(tags: Tags, kinds: set[str]) -> bool:
    """Whether a station or platform may be for these kinds of track, and not only for the metro or the tram."""
    others = ("subway", "tram", "monorail", "funicular", "miniature", "light_rail")
    modes = {mode for mode in others if mode == tags.get("station") or tags.get(mode) == "yes"}
    return not modes or tags.get("train") == "yes" or not modes.isdisjoint(kinds)
