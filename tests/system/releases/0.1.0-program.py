"""A user's tests, written against release 0.1.0. They must pass, unchanged, with every later one."""

import pytest

from blockpost.nodes.bench import Alarm, Bench, Display, InputError, RefusedError, TimedOutError, Truth
from blockpost.protocol.rasta import Connection, Settings, State
from blockpost.topology import capacity, yard


def test_the_fixture(start_bench):
    bench = start_bench("single-line", seed=1, mode="auto", policy="fcfs")
    assert (type(bench), type(bench.display), type(bench.truth)) == (Bench, Display, Truth)
    bench.wait_for(lambda: bench.truth.trains_in("AST.1"), within_s=3600)
    assert bench.truth.sections("101")[-1] == "AST.1"
    bench.wait_for(lambda: bench.display.berth("101") == "AST.1", within_s=10)
    assert bench.display.section("AST.1").startswith("occupied")
    fault = bench.inject("closure", section="BEC.2")
    (alarm,) = bench.wait_for(lambda: bench.display.alarms("section-closed"), within_s=60)
    assert alarm == Alarm("section-closed", "BEC.2", "section BEC.2 is closed")
    bench.mend(fault)
    with pytest.raises(RefusedError):
        bench.command("ERASE 999")
    with pytest.raises(TimedOutError):
        bench.wait_for(lambda: False, within_s=1)
    assert bench.close()["safety_violations"] == 0


def test_bad_input():
    assert InputError is capacity.InputError is yard.InputError
    with pytest.raises(InputError):
        Bench("nowhere")


def test_the_studies():
    study = capacity.Study("junction-1", closed=["T2"])
    assert study.paths("1", "4")[0].intervals == ("1>E", "E>D", "D>4")
    assert yard.to_pnml(yard.load_yard("hump"))
    assert isinstance(yard.simulate(yard.load_yard("hump")), yard.Run)


def test_rasta():
    assert (Settings().n_sendmax > 0, State.CLOSED in State, callable(Connection)) == (True, True, True)
