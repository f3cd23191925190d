"""Tells what kind of train works a route, from its type and its name."""

import re

from blockpost.topology.formats.gtfs.model import Kind

_BY_TYPE: dict[int, Kind] = {
    **dict.fromkeys((2, *range(100, 118)), "regional"),
    **dict.fromkeys((0, 5, 7, *range(900, 907)), "tram"),
    **dict.fromkeys((1, 12, *range(400, 406), 500, 600), "metro"),
    **dict.fromkeys((102, 103, 104, 105, 114), "intercity"),
    **dict.fromkeys((109, 300), "suburban"),
    101: "high-speed",
}
_REPLACEMENT = 110  # by road
_PLAIN_RAIL = (2, 100)
_BY_NAME: dict[Kind, str] = {
    "high-speed": "ICE|ECE|TGV|AVE|EIP|RJX?|Railjet|Eurostar|Thalys|Ouigo|Frecciarossa|Italo|Acela|Pendolino",
    "intercity": "IC[DEN]?|EC|EN|NJ|EIC|TLK|FLX|Inter[Cc]ity|Intercités|EuroCity|EuroNight|Nightjet",
    "suburban": "S|RER|SKM|S-Bahn",
}


def kind_of(route_type: int, name: str) -> Kind | None:
    """None for what does not run on rails."""
    if route_type in _PLAIN_RAIL:
        for kind, words in _BY_NAME.items():
            if re.match(rf"(?:{words})(?![^\W\d])", name):
                return kind
    return None if route_type == _REPLACEMENT else _BY_TYPE.get(route_type)
