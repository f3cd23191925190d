"""A node of the centre is given nothing from which it could learn what is going to happen."""

import gc
from types import FunctionType, ModuleType

import pytest

from blockpost.runtime.config import RunConfig
from blockpost.runtime.recovery.node_runner import NodeRunner
from blockpost.runtime.recovery.recording import Origin
from blockpost.topology.formats.loading import load
from blockpost.topology.model import disturbances

from support.scenarios import typed

SEED, LINE = 987_654_321, "HOLD IDZ.exit-east1"


def reachable(node):
    """Every object that the node holds, however indirectly. Code and its globals are left out."""
    found, waiting = {}, [node]
    while waiting:
        if id(held := waiting.pop()) not in found and not isinstance(held, type | ModuleType):
            found[id(held)] = held
            waiting += (held.__closure__ or ()) if isinstance(held, FunctionType) else gc.get_referents(held)
    return found.values()


def secrets(name, config):
    held = reachable(NodeRunner(name, config, Origin(), lambda _: None).node)
    kinds = {type(one).__name__ for one in held if type(one).__module__ == disturbances.__name__}
    return kinds | {one for one in held if isinstance(one, int | str) and one in (SEED, LINE)}


@pytest.fixture(scope="module")
def config(tmp_path_factory):
    (events := tmp_path_factory.mktemp("config") / "events.toml").write_text(typed(f"12:00:00 {LINE}"))
    return RunConfig(load("cmk-disturbed", events).scenario, SEED)


@pytest.mark.parametrize("name", ["main", "comms-north"])
def test_the_centre_holds_no_disturbance_no_seed_and_no_keypad_line_before_its_time(config, name):
    assert secrets(name, config) == set()


def test_the_same_search_finds_the_disturbances_in_the_field(config):
    assert secrets("field", config) >= {"Fault", "Distribution"}
