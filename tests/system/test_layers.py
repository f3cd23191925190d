"""Imports point down the layers only, and the nodes touch nothing outside themselves."""

import ast
import re
import subprocess
import sys
from graphlib import CycleError, TopologicalSorter

import pytest

from support.marks import ROOT

# Each package's parts, lowest layer first. Parts in the same layer do not import each other.
ORDER = {
    "": ["ext protocol topology", "nodes", "analysis", "runtime", "console", "harness", "cli nodes.bench"],
    "ext": ["kernel motion tracking scheduling"],
    "protocol": ["field bus rasta sci capture stomp", "modbus"],
    "topology": ["errors", "model", "formats", "capacity yard"],
    "topology.formats": [
        "code_pages files pages",
        "catalogue containers",
        "workbook_survey",
        "native",
        "importing import_report",
        "gtfs osm osrd ts2",
        "loading",
    ],
    "nodes": ["base", "dispatching", "field comms main"],
    "nodes.field": [
        "config interface keyed_timers observer outstations truth",
        "interlocking trackside operators",
        "external staff standalone",
        "railway",
        "trains",
        "faults telephone",
        "devices",
        "node",
    ],
    "analysis": [
        "run_folder captures control_tables describer_feed design_checks displib drawing timetabling",
        "feed_import scoring",
        "reports",
    ],
    "runtime": [
        "config garbage_collection network plug_in release",
        "faults",
        "recovery",
        "host",
        "links",
        "paced",
        "control",
        "lockstep deployment feed",
        "processes",
        "run",
    ],
    "runtime.links": [
        "model",
        "carrier",
        "config rasta_network serial_line tap tcp udp",
        "modbus",
        "ends gateway serving",
        "interlocking",
        "external_links file probing",
    ],
    "harness": ["bench campaign conformance", "principles", "pytest_plugin"],
}
LAYER = {
    package: {part: number for number, layer in enumerate(layers) for part in layer.split()}
    for package, layers in ORDER.items()
}

# These parts do no I/O, and read no clock and no global random state. They import only each other and PURE_LIBRARIES.
PURE = ("ext", "protocol", "topology.errors", "topology.model", "nodes")
PURE_LIBRARIES = (
    "abc",
    *(
        "array",
        "bisect",
        "collections",
        "copy",
        "dataclasses",
        "difflib",
        "enum",
        "functools",
        "heapq",
        "hmac",
        "ipaddress",
    ),
    *("itertools", "math", "operator", "random.Random", "re", "shlex", "struct", "typing", "zlib"),
    *("msgpack", "msgspec", "cython", "cpython", "libc", "libcpp"),
)
IO_BUILTINS = {"open", "print", "input", "__import__"}


def within(name, *prefixes):
    return any(f"{name}.".startswith(f"{prefix}.") for prefix in prefixes if prefix) or "" in prefixes


def part_of(package, module):
    """The longest name in the package's order that holds the module."""
    parts = [part for part in LAYER[package] if within(module, f"{package}.{part}".strip("."))]
    return max(parts, key=len, default=None)


def is_pure(module):
    return within(module, *PURE) and part_of("", module) != "nodes.bench"


def imports(source, suffix=".py"):
    if suffix != ".py":
        for module, names in re.findall(r"^\s*from (\S+) c?import (.*)", source, re.MULTILINE):
            yield from (f"{module}.{name.split()[0]}" for name in names.split("#")[0].split(","))
        yield from re.findall(r"^\s*c?import (\S+)", source, re.MULTILINE)
        return
    for node in ast.walk(ast.parse(source)):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield from (f"{'.' * node.level}{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Call) and getattr(node.func, "id", None) in IO_BUILTINS:
            yield f"builtins.{node.func.id}"


def points_down(module, target):
    for package in ORDER:
        ours, theirs = part_of(package, module), part_of(package, target)
        if ours and theirs and ours != theirs:
            return LAYER[package][theirs] < LAYER[package][ours]
    return True


def breaches(module, names):
    for name in names:
        if name.startswith("blockpost."):
            target = name.removeprefix("blockpost.")
            if not points_down(module, target) or (is_pure(module) and not is_pure(target)):
                yield name
        elif name.startswith(".") or (is_pure(module) and not within(name, *PURE_LIBRARIES)):
            yield name


def find_cycle(modules):
    def holder(name):
        name = name.removeprefix("blockpost.")
        return name if name in modules else name.rpartition(".")[0]

    graph = {module: {holder(n) for n in names if n.startswith("blockpost.")} for module, names in modules.items()}
    try:
        TopologicalSorter(graph).prepare()
    except CycleError as error:
        return error.args[1]
    return None


@pytest.fixture(scope="module")
def modules():
    found = {}
    for path in (path for folder in ROOT.glob("*/py.typed") for path in folder.parent.rglob("*")):
        if path.suffix in (".py", ".pyx", ".pxd"):
            name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
            found.setdefault(name, []).extend(imports(path.read_text(), path.suffix))
    assert len(found) > 300
    return found


def test_every_import_points_down(modules):
    assert {module: found for module, names in modules.items() if (found := list(breaches(module, names)))} == {}


def test_no_modules_import_each_other_in_a_circle(modules):
    assert find_cycle(modules) is None


def test_the_order_has_a_place_for_everything_in_a_package_with_subpackages(modules):
    packages = {module.rpartition(".")[0] for module in modules}
    assert {package.rpartition(".")[0] for package in packages} == ORDER.keys()
    for package in ORDER:
        inside = [module for module in modules if within(module, package) and module != package]
        placed = {
            part_of(package, module) for module in inside if part_of("", module) == part_of("", package or module)
        }
        assert placed == LAYER[package].keys(), package


def test_loading_the_nodes_loads_no_socket_thread_process_or_database(modules):
    script = "import sys; before = set(sys.modules)\n"
    script += "".join(f"import blockpost.{module}\n" for module in modules if part_of("", module) == "nodes")
    script += "print(*sys.modules.keys() - before)"
    loaded = subprocess.run([sys.executable, "-P", "-c", script], capture_output=True, text=True, check=True).stdout
    assert "blockpost.nodes.main.node" in loaded.split()
    assert {"socket", "zmq", "threading", "subprocess", "multiprocessing", "sqlite3"}.isdisjoint(loaded.split())


@pytest.mark.parametrize(
    ("module", "line"),
    [
        ("topology.model.x", "from blockpost.protocol import bus"),
        ("topology.model.x", "from blockpost.topology.formats import loading"),
        ("protocol.bus.x", "import zmq"),
        ("nodes.main.x", "from blockpost.nodes.field.trains.train import Train"),
        ("nodes.main.x", "from blockpost.topology.formats.files import write_whole"),
        ("nodes.main.x", "from blockpost.nodes.bench import Bench"),
        ("nodes.main.x", "def save(): import sqlite3"),
        ("nodes.main.x", "open('journal')"),
        ("nodes.comms.x", "from random import random"),
        ("runtime.host", "from . import run"),
        ("runtime.links.x", "from blockpost.runtime.paced.clock import Clock"),
        ("analysis.scoring.x", "from blockpost.runtime.host import NodeHost"),
    ],
)
def test_a_breach_is_noticed(module, line):
    assert list(breaches(module, imports(line)))


def test_a_breach_in_a_core_and_a_circle_are_noticed():
    assert list(breaches("ext.motion", imports("from blockpost.ext.scheduling.plan cimport Plan", ".pyx")))
    assert find_cycle({"cli.a": ["blockpost.cli.b.name"], "cli.b": ["blockpost.cli.a"]})
