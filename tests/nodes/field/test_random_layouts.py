"""Whatever the layout, the commands and the faults, the checker finds nothing."""

from collections import Counter
from dataclasses import replace
from random import Random

import pytest

from blockpost.nodes.base import truth
from blockpost.nodes.field.interlocking import claims, routes
from blockpost.nodes.field.interlocking.equipment import Equipment
from blockpost.nodes.field.interlocking.locking import Locking
from blockpost.topology.model import locking

from support.external import FieldWithInterlocking
from support.random_layouts import START_MS, run_random_layout

BATCH = 250


def unsafe(folder, seeds):
    return ((seed, found[0]) for seed in seeds if (found := run_random_layout(folder, seed).violations))


def test_random_commands_and_faults_on_random_layouts_are_safe(tmp_path):
    runs = [run_random_layout(tmp_path, seed) for seed in range(40)]
    assert {seed: run.violations for seed, run in enumerate(runs) if run.violations} == {}
    seen = Counter(type(record) for run in runs for record in run.of(truth.Event))
    assert seen[truth.SectionEntered] > 1000
    assert all(seen[kind] > 5 for kind in (truth.CallOnShown, truth.CrossingChanged, truth.SignalPassedAtStop))


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(5136, id="signal-replaced-as-a-train-sets-off"),
        pytest.param(7090, id="other-end-of-flank-points-in-the-flank"),
        pytest.param(9439, id="run-ends-as-the-train-ahead-sets-off"),
    ],
)
def test_rare_cases_among_the_random_layouts_are_safe(tmp_path, seed):
    assert dict(unsafe(tmp_path, [seed])) == {}


@pytest.mark.soak
@pytest.mark.parametrize("first", range(0, 10_000, BATCH))
def test_ten_thousand_random_layouts_are_safe(tmp_path, first):
    assert dict(unsafe(tmp_path, range(first, first + BATCH))) == {}


def remote(config):
    """Our interlocking at the end of a slow link, which is lost once in half of the runs."""
    random = Random(len(config.infrastructure.layout.edges))
    from_ms, latency_ms = START_MS + random.randrange(900) * 1000, random.choice([10, 200, 800])
    outages = [(from_ms, from_ms + random.choice([1, 30, 200]) * 1000)] * (random.random() < 0.5)
    return FieldWithInterlocking(replace(config, external_areas=("a",)), latency_ms, outages=outages)


@pytest.mark.parametrize("seeds", [(15, 24, 82, 136), pytest.param(range(500), marks=pytest.mark.soak)])
def test_random_layouts_are_safe_under_our_interlocking_as_an_external_one(tmp_path, seeds):
    assert [seed for seed in seeds if run_random_layout(tmp_path, seed, remote).violations] == []


@pytest.mark.parametrize(
    "fault",
    [
        (Locking, "holders_against", lambda *_, **__: set()),
        (Equipment, "is_free_to_move", lambda *_: True),
        (locking, "overlap_ways", lambda *_: []),
        (routes, "is_approached", lambda *_: False),
        (claims.Claims, "_is_track_free", lambda *_: True),
    ],
    ids=lambda fault: fault[1],
)
def test_the_random_layouts_find_a_fault_in_the_interlocking(tmp_path, monkeypatch, fault):
    monkeypatch.setattr(*fault)
    assert next(unsafe(tmp_path, range(60)), None)
