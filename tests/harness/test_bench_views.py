"""The bench shows the layout, the timetable and the plan, and lets nobody change them."""

import itertools

import pytest

from blockpost.nodes.bench import Bench

from support.marks import some_in_soak


@pytest.mark.parametrize("speed", some_in_soak([None], [200]))
def test_a_train_runs_over_the_routes_of_its_plan_and_calls_where_its_timetable_says(speed):
    with Bench("single-line", speed=speed) as bench:
        routes, train = bench.layout.routes, bench.timetable["101"]
        planned = bench.wait_for(lambda: bench.plan.get("101"), within_s=3600)
        assert routes[planned[0].route].signal == train.entry_signal
        assert [one.enter_s for one in planned] == sorted(one.enter_s for one in planned)
        way = [section for one in planned for section in routes[one.route].sections]
        assert all(after in bench.layout.sections[before].neighbours for before, after in itertools.pairwise(way))
        call = next(call for call in train.calls if call.action == "stop")
        track = next(
            name
            for name in way
            if bench.layout.sections[name].station == call.place and bench.layout.sections[name].track
        )
        assert bench.layout.sections[track].track == call.track
        bench.wait_for(lambda: track in bench.truth.sections("101"), within_s=3600)
        assert bench.now_s < call.departure_s
        for view in (bench.plan, bench.timetable, *bench.layout):
            with pytest.raises(TypeError):
                view["101"] = None
        bench.command("MODE manual")
        bench.wait_for(lambda: not bench.plan, within_s=600)
