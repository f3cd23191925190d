"""Imports run one way, and a node's logic touches nothing outside itself."""

import ast
import re

import pytest

from support import ROOT

MAY_IMPORT = {
    "cli": {"cli", "nodes", "topology", "protocol"},
    "nodes": {"nodes", "topology", "protocol", "ext"},
    "topology": {"topology"},
    "protocol": {"protocol"},
    "ext": {"ext"},
}
NODES = {"field", "comms", "main"}
NOT_LOGIC = {
    "runtime",
    "results",
    "solving",
    "documents",
    "console",
    "hardware",
    "bench",
    "conformance",
    "deployment",
    "campaign",
    "pytest_plugin.py",
}
OUTSIDE_WORLD = {"time", "datetime", "os", "socket", "zmq", "sqlite3", "pathlib", "threading", "structlog", "random"}


def imports(source):
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)


def breaches(parts, names):
    is_logic = parts[0] == "protocol" or (parts[0] == "nodes" and parts[1] not in NOT_LOGIC)
    for name in names:
        top, layer, inner = [*name.split("."), "", ""][:3]
        if top == "blockpost":
            is_foreign_node = layer == "nodes" and inner in NODES | NOT_LOGIC and inner != parts[1]
            if layer not in MAY_IMPORT[parts[0]] or (is_logic and is_foreign_node):
                yield name
        elif not top or (is_logic and top in OUTSIDE_WORLD and name != "random.Random"):
            yield name


@pytest.mark.parametrize("layer", MAY_IMPORT)
def test_each_layer_keeps_to_its_imports(layer):
    paths = [path for path in (ROOT / layer).rglob("*") if path.suffix in (".py", ".pyx", ".pxd")]
    assert paths
    for path in paths:
        source = path.read_text()
        names = imports(source) if path.suffix == ".py" else re.findall(r"^from (blockpost\S*)", source, re.MULTILINE)
        assert list(breaches(path.relative_to(ROOT).parts, names)) == [], path


@pytest.mark.parametrize(
    ("path", "line"),
    [
        ("topology/x.py", "from blockpost.protocol import bus"),
        ("protocol/x.py", "import zmq"),
        ("nodes/main/x.py", "from blockpost.nodes.field.train import Train"),
        ("nodes/comms/x.py", "from random import random"),
        ("nodes/node.py", "from . import wiring"),
    ],
)
def test_a_breach_is_noticed(path, line):
    assert list(breaches(path.split("/"), imports(line)))
