"""Writes a yard's net as a place/transition net in PNML (ISO/IEC 15909-2)."""

from xml.etree.ElementTree import Element, SubElement, indent, tostring

from blockpost.topology.yard.model import Yard
from blockpost.topology.yard.net import build_net

_GRAMMAR = "http://www.pnml.org/version-2009/grammar"
_NOT_XML = dict.fromkeys([*range(32), *range(0xD800, 0xE000), 0xFFFE, 0xFFFF], "\N{REPLACEMENT CHARACTER}")


def to_pnml(yard: Yard, *, is_synchronised: bool = True) -> str:
    """The untimed net, with all its wagons waiting at the entries, and with the synchronisation rule or without."""
    net = build_net(yard, is_synchronised)
    root = Element("pnml", xmlns=f"{_GRAMMAR}/pnml")
    whole = SubElement(root, "net", id="yard", type=f"{_GRAMMAR}/ptnet")
    _label(whole, "name", yard.name)
    page = SubElement(whole, "page", id="page")
    for place, (name, tokens) in enumerate(zip(net.names, net.marking, strict=True)):
        element = SubElement(page, "place", id=f"p{place}")
        _label(element, "name", name)
        _label(element, "initialMarking", str(tokens))
    for number, transition in enumerate(net.transitions):
        _label(SubElement(page, "transition", id=f"t{number}"), "name", str(transition))
    for number, transition in enumerate(net.transitions):
        arcs = [(f"p{place}", f"t{number}", weight) for place, weight in transition.inputs]
        arcs += [(f"t{number}", f"p{place}", weight) for place, weight in transition.outputs]
        for source, target, weight in arcs:
            arc = SubElement(page, "arc", id=f"{source}-{target}", source=source, target=target)
            _label(arc, "inscription", str(weight))
    indent(root)
    return f'<?xml version="1.0" encoding="UTF-8"?>\n{tostring(root, encoding="unicode")}\n'


def _label(element: Element, tag: str, text: str) -> None:
    SubElement(SubElement(element, tag), "text").text = text.translate(_NOT_XML)
