"""The Cython tracker against the plain model."""

from array import array
from collections import Counter
from random import Random

import pytest

from blockpost.ext.tracking import EVENT_STEPPED, Tracker

from support.tracker_model import Model, ring, traffic


def test_a_batch_of_orderly_traffic_steps_every_number_as_the_model_does():
    arguments, main = ring(200)
    tracker, model = Tracker(*arguments), Model(*arguments)
    changes = traffic([tracker, model], main, 20_000, seed=1)
    expected = [event for change in zip(*changes, strict=True) for event in model.change(*change)]
    assert list(array("i", tracker.change_all(*changes))) == [value for event in expected for value in event]
    assert sum(kind == EVENT_STEPPED for kind, _, _ in expected) == 10_000


@pytest.mark.parametrize("seed", range(10))
def test_any_mixture_of_traffic_faults_and_corrections_agrees_with_the_model(seed):
    random = Random(seed)
    (sections, points, joints, passages, _), main = ring(20)
    passages = [passage for passage in passages if passage[0] != 0]  # opens the ring, so that trains can leave
    arguments = (sections, points, joints, passages, random.sample(range(2 * joints), 10))
    both, kinds = (Tracker(*arguments), Model(*arguments)), Counter()
    for at_ms in range(1, 30_000, 3):
        section, way_in, way_out, _, _ = random.choice(passages)
        train = random.randrange(6)
        name, *values = random.choice(
            [("change", section, random.random() < 0.6, at_ms)] * 12
            + [
                ("set_points", random.randrange(points), random.randint(-1, 1)),
                ("set_way", way_in, random.random() < 0.5, random.choice([-1, way_out])),
                ("expect", way_in, random.choice([train, -1, -1, -1, -1, -1])),
                ("set_berths", train, random.choice([[], [(section, -1, -1)], [random.choice(main[1:])]])),
            ]
        )
        ours, theirs = (getattr(tracker, name)(*values) for tracker in both)
        assert ours == theirs
        assert both[0].berths_of(train) == both[1].berths_of(train)
        kinds.update(kind for kind, _, _ in ours or ())
    assert len(kinds) == 5, "every kind of event has been compared"


def test_numbers_out_of_range_are_refused():
    tracker = Tracker(*ring(10)[0])
    for call in (
        lambda: tracker.change(10, True, 0),
        lambda: tracker.set_way(99, True),
        lambda: tracker.set_berths(0, [(0, 99, 0)]),
        lambda: tracker.change_all(array("i", [-1]), b"\1", array("q", [0])),
    ):
        with pytest.raises(IndexError):
            call()
