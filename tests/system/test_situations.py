"""Traffic situations that railway simulators are known to get wrong."""

from support.scenarios import at, corridor, table

LOOP = {"length_m": 700, "loops_m": [700]}
SHORT_LOOP = {"length_m": 200, "loops_m": [200]}
HALT = {"mains": 1, "length_m": 200}


def overlap(one, other):
    return one.enter_ms < other.leave_ms and other.enter_ms < one.leave_ms


def station_track(result, unit, station):
    return next(row for row in result.occupancy if row.unit == unit and row.section in (f"{station}.1", f"{station}.2"))


def test_trains_due_at_both_ends_of_a_signalled_single_line_take_turns(railway):
    result = railway(
        corridor({}, length_m=12_000, block_m=2000),
        """
        A,W,,,06:00,,short
        A,E
        B,E,,,06:00,,short
        B,W
        """,
    ).assert_clean()
    first, second = sorted("AB", key=lambda unit: min(r.enter_ms for r in result.occupancy if r.unit == unit))
    gone_ms = max(row.leave_ms for row in result.occupancy if row.unit == first)
    assert gone_ms < min(row.enter_ms for row in result.occupancy if row.unit == second) < gone_ms + 15_000


def test_trains_too_long_for_the_nearest_loop_meet_at_another(railway):
    result = railway(
        corridor({"P": LOOP, "Q": SHORT_LOOP}, block_m=2000),
        """
        A,W,,,06:00,,long
        A,E
        B,E,,,06:04,,long
        B,W
        """,
    ).assert_clean()
    assert not overlap(station_track(result, "A", "Q"), station_track(result, "B", "Q"))


def test_trains_meet_elsewhere_when_the_loop_is_occupied(railway):
    result = railway(
        corridor({"P": LOOP, "Q": LOOP}, block_m=2000, head='[settings]\nstart = "06:00"'),
        """
        STANDING,Q,2,06:00,09:00,,short
        STANDING,E
        A,W,,,06:00,,short
        A,E
        B,E,,,06:00,,short
        B,W
        """,
    ).assert_clean()
    assert overlap(station_track(result, "A", "P"), station_track(result, "B", "P"))
    assert max(result.called_ms("A", "E"), result.called_ms("B", "W")) < at("06:30")


def test_three_trains_that_count_on_one_loop_do_not_deadlock(railway):
    result = railway(
        corridor({"P": LOOP}, block_m=2000),
        """
        A,W,,,06:00,,short
        A,P,2,06:05,06:12
        A,E
        B,W,,,06:01,,short
        B,P,2,06:06,06:12
        B,E
        C,E,,,06:00,,short
        C,P,2,06:05,06:12
        C,W
        """,
    ).assert_clean()
    assert result.summary["simulated_s"] < 2400


def test_trains_already_on_the_line_find_the_one_order_that_lets_all_pass(railway):
    """No train here can run to its exit while the others stand still."""
    starts = [("A", "W-P.3", "P.west1"), ("B", "W-P.2", "W-P.2.east"), ("C", "P-E.1", "P.east1")]
    toml = corridor({"P": LOOP}, block_m=2000, head='[settings]\nstart = "06:00"')
    toml += "".join(table("entry", id=f"at-{n}", track=t, towards=j, offset_m=1000) for n, t, j in starts)
    result = railway(toml, "A,at-A,,,06:00,,short\nA,E\nB,at-B,,,06:00,,short\nB,E\nC,at-C,,,06:00,,short\nC,W")
    result.assert_clean()
    assert {min(row.enter_ms for row in result.occupancy if row.unit == unit) for unit in "ABC"} == {at("06:00")}


def test_a_second_train_waits_clear_of_a_dead_end_branch(railway):
    result = railway(
        corridor({"J": LOOP, "END": {"length_m": 200, "terminus": "east"}}, east=None, block_m=2000),
        """
        A,W,,,06:00,,short,A2
        A,END,,06:10,,reverse
        A2,END,,,06:20
        A2,W
        B,W,,,06:03,,short,B2
        B,END,,06:13,,reverse
        B2,END,,,06:23
        B2,W
        """,
    ).assert_clean()
    assert result.visit("B", "J-END.1").enter_ms > result.visit("A", "J-END.1", 1).leave_ms
    assert result.called_ms("A2", "W") < at("06:35")


STABLING_ROAD = (
    'boundaries = ["W", "E"]\n'
    + table("station", id="SIDING")
    + table("track", id="west", start="W", end="j1", length_m=3000)
    + table("track", id="middle", start="j1", end="j2", length_m=1000, station="SIDING")
    + table("track", id="east", start="j2", end="E", length_m=3000)
    + "".join(
        table("signal", id=f"{joint}>{track}", at=joint, protects=track, kind="automatic")
        for joint, track in [("j1", "middle"), ("j2", "east"), ("j2", "middle"), ("j1", "west")]
    )
)


def test_a_train_stabled_inside_a_two_way_stretch_holds_the_opposing_one_no_longer(railway):
    result = railway(
        STABLING_ROAD,
        """
        A,W,,,06:00,,short
        A,SIDING,,06:04
        B,E,,,06:01,,short
        B,W,,06:20
        """,
    ).assert_clean()
    stabled_ms = result.visit("A", "middle").leave_ms
    assert stabled_ms == result.called_ms("A", "SIDING") + 120_000 < at("06:06")
    assert 0 < result.visit("B", "east").enter_ms - stabled_ms < 15_000


def test_a_train_longer_than_its_route_keeps_the_track_behind_and_goes_on(railway):
    result = railway(
        corridor({"P": SHORT_LOOP}),
        """
        A,W,,,06:00,,long
        A,P,2,06:08,06:20
        A,E
        """,
    ).assert_clean()
    standing_ms = at("06:15")
    assert result.state("section", "P.2", standing_ms) == "occupied_locked"
    assert result.state("section", "P.west1", standing_ms) == "occupied_locked"
    assert result.state("section", "W-P.1", standing_ms) == "occupied_locked"
    assert at("06:20") <= result.visit("A", "P.east1").enter_ms < at("06:20:02")


def test_a_train_longer_than_its_platform_reverses_from_beyond_the_signal(railway):
    result = railway(
        corridor({"END": {"length_m": 200, "loops_m": [200], "terminus": "east"}}, east=None, block_m=2000),
        """
        A,W,,,06:00,,long,B
        A,END,2,06:08,,reverse
        B,END,,,06:20
        B,W
        """,
    ).assert_clean()
    assert result.visit("A", "END.west1").leave_ms > at("06:20")
    assert result.visit("A", "W-END.2", 1).train == "B"


def test_a_slow_train_in_a_loop_reserves_nothing_and_is_overtaken(railway):
    result = railway(
        corridor({"P": LOOP}, block_m=2000, length_m=10_000),
        """
        SLOW,W,,,06:00,,long,,1
        SLOW,P,2,06:12,06:21
        SLOW,E,,06:34
        FAST,W,,,06:13,,short,,5
        FAST,P,1,,06:19
        FAST,E,,06:24
        """,
    ).assert_clean()
    assert result.state("section", "P.east1", at("06:14")) == "clear"
    assert result.visit("SLOW", "P.2").enter_ms < result.visit("FAST", "P.1").enter_ms
    assert result.visit("FAST", "P-E.1").enter_ms < result.visit("SLOW", "P-E.1").enter_ms
    assert result.called_ms("FAST", "E") < at("06:25")


def test_nothing_is_reserved_beyond_a_held_signal(railway):
    result = railway(
        corridor({"P": LOOP}, block_m=2000)
        + "".join(table("event", kind="hold", signal=f"P.exit-east{n}", at="06:02", until="06:40") for n in "12"),
        """
        HELD,W,,,06:00,,short,,5
        HELD,E,,06:08
        OTHER,E,,,06:10,,short,,1
        OTHER,W,,06:18
        """,
    ).assert_clean()
    assert result.called_ms("OTHER", "W") < at("06:20")
    assert result.state("section", "P.east1", at("06:30")) == "clear"
    assert at("06:40") < result.visit("HELD", "P.east1").enter_ms < at("06:40:20")


def test_a_route_already_set_is_given_back_when_its_signal_is_held(railway):
    toml = corridor({"P": LOOP}, block_m=2000)
    rows = "HELD,W,,,06:00,,short\nHELD,P,1,06:04,06:10\nHELD,E\nOTHER,E,,,06:14,,short\nOTHER,W"
    hold = table("event", kind="hold", signal="P.exit-east1", at="06:09:58", until="06:40")
    result = railway(toml + hold, rows).assert_clean()
    assert result.state("section", "P.east1", at("06:09:57")) == "locked"
    assert result.state("section", "P.east1", at("06:12:30")) == "clear"
    assert result.called_ms("OTHER", "W") < at("06:25")


def test_reversing_part_way_along_a_route_releases_the_rest(railway):
    result = railway(
        'boundaries = ["W", "E"]\n'
        + table("station", id="HALT")
        + table("track", id="approach", start="W", end="j1", length_m=2000)
        + table("track", id="platform", start="j1", end="j2", length_m=300, station="HALT")
        + table("track", id="beyond", start="j2", end="E", length_m=2000)
        + table("signal", id="home", at="j1", protects="platform")
        + table("signal", id="back", at="j1", protects="approach"),
        """
        A,W,,,06:00,,short,B
        A,HALT,,06:03,,reverse
        B,HALT,,,06:10
        B,W
        """,
    ).assert_clean()
    arrived_ms = result.called_ms("A", "HALT")
    assert result.state("section", "beyond", arrived_ms - 1) == "locked"
    assert result.state("section", "beyond", arrived_ms) == "clear"
    assert result.sections("A") == ["approach", "platform", "approach"]


def test_the_signal_behind_a_short_train_in_a_block_shows_stop(railway):
    result = railway(
        corridor({}, length_m=10_000, block_m=2000, both_ways=False, head="[settings]\naspects = 4"),
        "A,W,,,06:00,,short\nA,E",
    ).assert_clean()
    inside_ms = result.visit("A", "W-E.3").leave_ms + 1000
    assert result.visit("A", "W-E.5").enter_ms > inside_ms
    shown = [result.state("signal", f"W-E.east{block}", inside_ms) for block in (2, 3, 4, 5)]
    assert shown == ["preliminary_caution", "caution", "stop", "clear"]


def test_times_and_delays_are_right_across_midnight(railway):
    result = railway(
        corridor({"P": HALT}, length_m=15_000),
        """
        A,W,,,23:50,,short
        A,P,,23:59,00:15
        A,E,,00:20
        """,
    ).assert_clean()
    assert result.visit("A", "P.east1").enter_ms in range(at("24:15"), at("24:15:02"))
    late_s = (result.called_ms("A", "E") - at("24:20")) / 1000
    assert 120 < late_s < 240
    assert result.summary["delay_s"]["total"] == round(late_s, 1)
    assert result.summary["delay_s"]["weighted"] == round(2 * late_s, 1)


def test_a_train_that_uses_a_track_twice_does_not_conflict_with_itself(railway):
    result = railway(
        corridor({"P": HALT, "END": {"length_m": 200, "terminus": "east"}}, east=None, block_m=2000),
        """
        A,W,,,06:00,,short,B
        A,END,,06:10,,reverse
        B,END,,,11:00,,,C
        B,P,,11:06,,reverse
        C,P,,,15:00
        C,END,,15:06
        """,
    ).assert_clean()
    assert result.sections("A").count("P-END.2") == 3
    assert result.summary["delay_s"]["max"] == 0
    assert result.query("journal", "SELECT count(*) FROM plans WHERE reason LIKE '%waits%'") == [(0,)]


def test_of_trains_queued_at_an_entry_the_highest_priority_goes_first(railway):
    result = railway(
        corridor({}, block_m=3000, both_ways=False),
        """
        FIRST,W,,,06:00,,long,,1
        LOW,W,,,06:01,,short,,1
        HIGH,W,,,06:02,,short,,3
        """,
    ).assert_clean()
    entries = [row for row in result.occupancy if row.section == "W-E.1"]
    assert [row.unit for row in entries] == ["FIRST", "HIGH", "LOW"]
    assert entries[1].enter_ms == entries[0].leave_ms


def test_a_train_too_close_to_stop_runs_on_under_a_route_that_stays_locked(railway):
    toml, rows = corridor({"P": LOOP}, head="[equipment]\nemergency_release_s = 1"), "A,W,,,06:00,,short\nA,E"
    passing_ms = railway(toml, rows).visit("A", "P.west1").enter_ms
    seconds = passing_ms // 1000 - 10 - 6 * 3600
    hold = table("event", kind="hold", signal="P.home-west1", at=f"06:{seconds // 60:02}:{seconds % 60:02}")
    result = railway(toml + hold, rows).assert_whole()
    assert result.alarms == [("signal-passed-at-stop", "P.home-west1")]
    assert result.visit("A", "P.west1").enter_ms - passing_ms in range(2000)  # it brakes as hard as it can
    assert result.state("signal", "P.home-west1", passing_ms - 1) == "held"
    assert result.state("section", "P.1", passing_ms - 1) == "locked"


def test_a_fast_train_overtakes_a_slow_one_that_had_no_booked_stop(railway):
    result = railway(
        corridor({"P": LOOP, "Q": LOOP}, block_m=2000, length_m=14_000, both_ways=False),
        """
        SLOW,W,,,06:00,,long,,1
        SLOW,E,,06:45
        FAST,W,,,06:10,,short,,5
        FAST,E,,06:33
        """,
    ).assert_clean()
    assert result.called_ms("FAST", "E") < at("06:36") < result.called_ms("SLOW", "E")


def test_a_train_goes_round_a_balloon_loop_and_back_through_the_same_section(railway):
    toml = """
        boundaries = ["W"]
        track = [
            { id = "w", from = "W", to = "0", length_m = 1000 },
            { id = "a", from = "0", to = "1", length_m = 1000 },
            { id = "loop", from = "2", to = "4", length_m = 3000 },
            { id = "x", from = "4", to = "3", length_m = 1500, section = "p" },
        ]
        points = [{ id = "p", toe = "1", normal = "2", reverse = "3" }]
        signal = [
            { id = "in", at = "1", protects = "p" },
            { id = "round", at = "2", protects = "loop" },
            { id = "back", at = "4", protects = "x" },
            { id = "out", at = "1", protects = "a" },
            { id = "last", at = "0", protects = "w" },
        ]
    """
    result = railway(toml, "1,W,,,06:00,,short\n1,W,,06:30").assert_clean()
    assert result.sections("1") == ["w", "a", "p", "loop", "p", "a", "w"]
