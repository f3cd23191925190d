"""The console in a real browser, on a centre of real processes."""

import re
import signal
from contextlib import contextmanager
from itertools import combinations
from urllib.parse import urlsplit

import psutil
import pytest
from playwright.sync_api import expect

from support.commands import blockpost, eventually, serving, started
from support.marks import TS2_SAMPLE, public_file
from support.runs import read_result, simulate
from support.scenarios import at, corridor, event, table, write_scenario

LOOP = {"length_m": 700, "loops_m": [700]}
START = '[settings]\nstart = "06:00"'
LINE = corridor({"P": LOOP}, both_ways=False, head=START)
STANDING = "101,P,1,06:00,17:00,,short\n101,E,,17:10"
NAMES = ["<script>alert(1)</script>", "=1+1", "Włoszczowa Północ"]


@contextmanager
def centre(page, folder, toml, rows, *options):
    with serving("run", write_scenario(folder, toml, rows), "--out", folder / "run", *options) as (address, _):
        page.goto(address)
        yield


def element(page, kind, name):
    return page.locator(f'#panel [data-kind="{kind}"][data-id="{name}"]')


def expect_state(page, kind, name, state):
    expect(element(page, kind, name)).to_have_attribute("data-state", state)


def type_line(page, text):
    page.get_by_label("Keypad").fill(text)
    page.get_by_label("Keypad").press("Enter")


def test_a_route_is_set_by_two_clicks_and_cancelled_and_a_refusal_says_why(page, tmp_path):
    with centre(page, tmp_path, LINE, STANDING, "--speed", 20, "--mode", "manual"):
        expect(element(page, "train", "101")).to_have_attribute("data-berth", "P.1")
        element(page, "signal", "P.home-west1").click()
        expect(page.locator("#panel .exit")).to_have_count(2)
        element(page, "signal", "P.exit-east2").click()
        expect_state(page, "signal", "P.home-west1", "caution")
        expect_state(page, "section", "P.2", "locked")

        element(page, "points", "P.west1-2").click()
        page.get_by_role("button", name="Normal").click()
        expect(page.locator("#answer")).to_contain_text("Refused: points P.west1-2 locked by route P.home-west1>")

        element(page, "signal", "P.home-west1").click()
        page.get_by_role("button", name="Cancel route").click()
        expect_state(page, "signal", "P.home-west1", "stop")
        expect_state(page, "section", "P.2", "clear")

        element(page, "signal", "P.exit-east1").click()
        element(page, "end", "E").click()
        expect_state(page, "section", "P-E.1", "locked")
        page.get_by_role("tab", name="Commands").click()
        expect(page.locator("#commands tbody tr")).to_have_count(4)
    assert [reason != "" for _, reason in read_result(tmp_path / "run").register] == [False, True, False, False]
    assert blockpost("replay", tmp_path / "run", "--verify").returncode == 0


def test_an_overlap_and_a_level_crossing_are_shown_and_a_train_is_called_on(page, tmp_path):
    line = corridor({"P": LOOP}, both_ways=False, head=START + "\noverlap_m = 180")
    line += table("level_crossing", id="X", tracks=["W-P.1a"])
    with centre(page, tmp_path, line, STANDING, "--speed", 60, "--mode", "manual", "--in-process"):
        expect_state(page, "crossing", "X", "open")
        type_line(page, "ROUTE P.home-west1 P.exit-east2")
        expect(element(page, "section", "P.east1")).to_have_attribute("data-overlap", "")
        expect(element(page, "section", "P.2")).not_to_have_attribute("data-overlap", "")
        type_line(page, "CANCEL P.home-west1")
        expect_state(page, "section", "P.2", "clear")

        element(page, "signal", "P.home-west1").click()
        expect(page.get_by_role("button", name="Call on")).to_have_text(["Call on → P.exit-east1"])
        page.get_by_role("button", name="Call on").click()
        expect_state(page, "section", "P.west1", "locked")

        element(page, "crossing", "X").click()
        page.get_by_role("button", name="Fault…").click()
        page.get_by_role("button", name="Inject").click()
        expect_state(page, "crossing", "X", "failed")
        expect(page.locator("#alarms")).to_contain_text("Level crossing X has failed")
        kinds = page.locator("#inject [name=kind] option").all_inner_texts()
        assert {"crossing-failed", "section-undetected"} <= set(kinds)


def test_the_keypad_completes_names_and_the_mode_and_the_pace_can_be_changed(page, tmp_path):
    with centre(page, tmp_path, LINE, STANDING, "--speed", 1, "--in-process"):
        keypad, answer = page.get_by_label("Keypad"), page.locator("#answer")
        page.get_by_label("Speed").select_option("60")
        for keys in ("rou", "home-w", "east2"):
            keypad.press_sequentially(keys)
            keypad.press("Tab")
        expect(keypad).to_have_value("ROUTE P.home-west1 P.exit-east2 ")
        keypad.press("Enter")
        expect_state(page, "section", "P.2", "locked")
        type_line(page, "HOLD P.home-wst1")
        expect(answer).to_contain_text("Refused: unknown signal 'P.home-wst1'; did you mean 'P.home-west1'?")
        expect(keypad).to_have_value("HOLD P.home-wst1")

        page.get_by_role("button", name="monitor").click()
        expect(page.get_by_role("button", name="monitor")).to_have_attribute("aria-pressed", "true")
        type_line(page, "HOLD P.home-west1")
        expect(answer).to_contain_text("in monitor mode the centre only watches")

        page.get_by_role("button", name="Pause").click()
        expect(page.get_by_role("button", name="Resume")).to_be_visible()
        page.wait_for_timeout(500)
        for _ in range(3):
            type_line(page, "ACK ALL")
            expect(keypad).to_have_value("")
            page.wait_for_timeout(200)
        paused = page.inner_text("#clock")
        page.get_by_role("button", name="Resume").click()
        expect(page.locator("#clock")).not_to_have_text(paused)
    times = read_result(tmp_path / "run").query("journal", "SELECT at_ms FROM commands WHERE verb = 'acknowledge'")
    assert (len(times), len(set(times[1:]))) == (3, 1)
    assert blockpost("replay", tmp_path / "run", "--verify").returncode == 0


def test_a_proposal_is_shown_with_its_conflict_and_accepted(page, tmp_path):
    line = corridor(dict.fromkeys("PQR", LOOP), length_m=9000, both_ways=False, block_m=1500, head=START)
    rows = "goods,W,,,06:00,,long,,1,60\ngoods,E,,07:00\nexpress,W,,,06:05,,short,,5,120\nexpress,E,,06:25"
    with centre(page, tmp_path, line, rows, "--speed", 2, "--mode", "advise"):
        expect(page.locator("#proposals")).to_contain_text("express goes before train goods")
        expect(page.locator("#conflicts")).to_contain_text("goods and express both want")
        for drawn in ("planned", "forecast", "conflict"):
            expect(page.locator(f"#graph path.{drawn}").first).to_be_attached()
        page.get_by_role("button", name="Accept").click()
        expect(page.locator("#answer")).to_contain_text("Accepted")
        expect(page.locator("#proposals")).to_be_hidden()
    assert (1, "accepted") in read_result(tmp_path / "run").query("journal", "SELECT id, state FROM proposals")


def test_the_trackers_question_is_answered_with_a_click(page, tmp_path):
    settings = f'{START}\npoints_information = "partial"\nanswer_after_s = 86400'
    yard = corridor({"Y": LOOP | {"hand_worked": True}}, length_m=1000, head=settings)
    rows = "A,W,,,06:02,,short\nA,Y,1,06:05,16:00\nA,E\nB,E,,,06:02,,short\nB,Y,2,06:05,16:00\nB,W"
    with centre(page, tmp_path, yard, rows, "--speed", 60, "--mode", "monitor"):
        question = page.locator("#questions li", has_text="Where is train A")
        question.get_by_role("button", name="Y.1").click()
        expect(element(page, "train", "A")).to_have_attribute("data-berth", "Y.1")
        expect(question).to_have_count(0)
    assert read_result(tmp_path / "run").summary["tracking"]["wrong"] == 0


def test_an_injected_fault_raises_its_alarm_and_can_be_mended(page, tmp_path):
    with centre(page, tmp_path, LINE, STANDING, "--speed", 100):
        element(page, "points", "P.east1-2").click()
        page.get_by_role("button", name="Fault…").click()
        expect(page.locator("#nodes tr", has_text="running")).to_have_count(3)
        page.get_by_label("kind").select_option("points-undetected")
        page.get_by_role("button", name="Inject").click()
        alarm = page.locator("#alarms li", has_text="P.east1-2")
        expect(alarm).to_have_class("new")
        page.get_by_role("button", name="Mend").click()
        expect(alarm).to_have_class("over")
        alarm.get_by_role("button").click()
        expect(alarm).to_have_count(0)

        page.get_by_label("kind").select_option("late-entry")
        page.locator("[name=train]").fill("101")
        page.locator("[name=seconds]").fill("60")
        page.get_by_role("button", name="Inject").click()
        expect(page.locator("#faults")).to_contain_text("no effect: train 101 is already at its entry, or past it")

        page.get_by_label("kind").select_option("link")
        page.get_by_label("corrupt").fill("1")
        page.get_by_role("button", name="Inject").click()
        expect(page.locator("#telegrams")).to_contain_text("rejected")
        expect(page.locator("#links")).to_contain_text("unknown")
        expect_state(page, "section", "P.1", "unknown")
        expect(page.locator("#banner")).to_contain_text("field link is down")
        page.get_by_role("button", name="Mend").click()
        expect_state(page, "section", "P.1", re.compile("^occupied"))
    assert blockpost("replay", tmp_path / "run", "--verify").returncode == 0


def test_a_node_is_killed_from_the_test_bench_and_comes_back(page, tmp_path):
    with centre(page, tmp_path, LINE, STANDING, "--speed", 20, "--in-process"):
        page.get_by_role("tab", name="Test bench").click()
        page.get_by_label("kind").select_option("kill")
        page.locator("[name=node]").select_option("comms-a")
        page.get_by_label("wipe").check()
        page.get_by_role("button", name="Inject").click()
        expect(page.locator("#faults")).to_contain_text("kill: node comms-a, wipe")
        page.get_by_role("button", name="Mend").click()
        expect(page.locator("#alarms")).to_contain_text("comms-a")


def test_a_page_that_loses_its_console_or_its_centre_says_so_and_recovers(page, tmp_path):
    folder, banner = tmp_path / "run", page.locator("#banner")
    with started("run", write_scenario(tmp_path, LINE, STANDING), "--out", folder, "--speed", 20) as run:
        eventually((folder / "endpoints.json").exists)
        with serving("console", folder) as (address, console):
            page.goto(address)
            expect_state(page, "section", "P.1", re.compile("^occupied"))
            console.kill()
        expect(banner).to_contain_text("console cannot be reached")
        expect_state(page, "section", "P.1", "unknown")

        with serving("console", folder, port=urlsplit(address).port):
            expect(banner).to_be_hidden()
            (main,) = (child for child in psutil.Process(run.pid).children() if "main" in child.cmdline())
            main.send_signal(signal.SIGSTOP)
            try:
                expect(banner).to_contain_text("centre cannot be reached")
                type_line(page, "HOLD P.exit-east1")
                expect(page.locator("#answer")).to_contain_text("Refused: the centre cannot be reached")
            finally:
                main.send_signal(signal.SIGCONT)
            expect(banner).to_be_hidden()
            type_line(page, "HOLD P.exit-east2")
            expect_state(page, "signal", "P.exit-east2", "held")
            expect_state(page, "signal", "P.exit-east1", "stop")
            expect(element(page, "train", "101")).to_have_attribute("data-berth", "P.1")


def test_a_replay_goes_back_and_forth_and_shows_delay_and_where_a_train_is(page, tmp_path):
    rows = "7,W,,,23:50,,short,,,120\n7,P,1,23:54,00:20\n7,E,,00:24"
    scenario = write_scenario(tmp_path, LINE + event("long-dwell", train="7", place="P", seconds=600), rows)
    simulate(scenario, tmp_path / "run")
    with serving("replay", tmp_path / "run") as (address, _):
        page.goto(address)
        for time, berth in (("24:32", "P-E.1"), ("23:51", "W-P.1"), ("24:10", "P.1")):
            page.get_by_label("Time", exact=True).fill(str(at(time)))
            expect(page.locator("#clock")).to_have_text(f"{time}:00")
            expect_state(page, "section", berth, re.compile("^occupied"))
        page.get_by_label("Time", exact=True).fill(str(at("24:31")))
        expect(element(page, "train", "7")).to_have_text("7+10")
        expect(page.locator("#graph path.actual")).to_be_attached()
        for _ in range(4):
            page.get_by_label("Zoom in").click()
        page.get_by_label("Overview").click(position={"x": 5, "y": 30})
        expect(element(page, "train", "7")).not_to_be_in_viewport()
        page.get_by_label("Find").fill("7")
        page.get_by_label("Find").press("Enter")
        expect(element(page, "train", "7")).to_be_in_viewport()
        page.get_by_role("button", name="Play").click()
        expect(element(page, "train", "7")).to_have_count(0)


def test_names_show_as_typed_in_the_console_and_in_the_report(page, tmp_path):
    line = corridor(dict.fromkeys(NAMES, LOOP), both_ways=False, head=START)
    rows = "\n".join(f"{name},{name},1,06:00,16:00,,short\n{name},E,,17:00" for name in NAMES)
    rows += f"\nthrough,W,,,15:00,,short\nthrough,{NAMES[0]},2,,15:05\nthrough,E,,15:30"
    with centre(page, tmp_path, line, rows, "--speed", 100):
        expect(page.locator("#panel .label.station")).to_have_text(NAMES)
        expect(page.locator("#graph text.place")).to_have_text(["W", *NAMES, "E"])
        for name in NAMES:
            expect(element(page, "train", name).locator("text").first).to_have_text(name)
            page.get_by_label("Find").fill(f"{name}.exit-east2")
            page.get_by_label("Find").press("Enter")
            page.get_by_role("button", name="Hold").click()
            expect_state(page, "signal", f"{name}.exit-east2", "held")
        page.get_by_role("tab", name="Test bench").click()
        page.locator("[name=section]").fill(f"{NAMES[0]}.2")
        page.get_by_role("button", name="Inject").click()
        for place in ("#alarms", "#faults", "#telegrams"):
            expect(page.locator(place)).to_contain_text(f"section {NAMES[0]}.2", ignore_case=True)
        assert page.locator("script").count() == 1
    page.goto((tmp_path / "run" / "report.html").as_uri())
    expect(page.locator("#stations tbody td:first-child")).to_have_text(NAMES)
    expect(page.locator("#alarms")).to_contain_text(f"section {NAMES[0]}.2 is closed")
    expect(page.locator("#graph-1 svg").first.locator("text.place")).to_have_text(["W", *NAMES, "E"])
    assert page.locator("script").count() == 0


BOXES = """(selector) => [...document.querySelectorAll(selector)]
    .map((label) => [label.parentNode.dataset.id ?? label.textContent, label.getBoundingClientRect()])
    .filter(([, box]) => box.width).map(([text, box]) => [text, box.left, box.top + 1, box.right, box.bottom - 1])"""


def overlapping(boxes):
    pairs = combinations(boxes, 2)
    return [(a[0], b[0]) for a, b in pairs if a[1] < b[3] and b[1] < a[3] and a[2] < b[4] and b[2] < a[4]]


@pytest.mark.parametrize(
    ("scenario", "time"),
    [
        ("cmk", "01:00"),
        pytest.param(TS2_SAMPLE, "06:10", id="ts2"),
        pytest.param("liverpool", "06:00", marks=pytest.mark.soak),
        pytest.param("warsaw-junction", "06:00", marks=pytest.mark.soak),
    ],
)
def test_no_label_on_the_panel_covers_another(page, tmp_path, scenario, time):
    scenario = public_file("ts2/liverpool-st.json") if scenario == "liverpool" else scenario
    assert blockpost("run", scenario, "--in-process", "--until", time, "--out", tmp_path).returncode == 0
    with serving("replay", tmp_path) as (address, _):
        page.goto(address)
        page.get_by_label("Time", exact=True).fill(str(at(time) - 120_000))
        expect(page.locator("#clock")).to_contain_text(f":{(int(time[3:]) - 2) % 60:02}:00")
        for zoom in (None, "Zoom in", "Zoom in", "All"):
            if zoom:
                page.locator("#tools").get_by_role("button", name=zoom).click()
            assert overlapping(page.evaluate(BOXES, "#overview text")) == []
            boxes = page.evaluate(BOXES, "#panel text.label, #panel .track text, #panel .plate")
            assert (len(boxes) > 5, overlapping(boxes)) == (True, [])
    assert overlapping([*boxes, boxes[0]])


@pytest.mark.soak
def test_names_with_quotation_marks_are_completed_and_clicked(page, tmp_path):
    name = "'s-l'Eau\\\"x"
    line = corridor({name: LOOP}, both_ways=False, head=START)
    with centre(page, tmp_path, line, "1,W,,,17:00,,short\n1,E,,17:10", "--speed", 20, "--mode", "manual"):
        keypad, answer = page.get_by_label("Keypad"), page.locator("#answer")
        page.locator('#panel [data-kind="signal"][data-id$=".exit-east2"]').click()
        page.get_by_role("button", name="Hold").click()
        expect(answer).to_contain_text("Accepted   HOLD")
        keypad.fill(f"ROUTE {name}.home-west1 exit-east1")
        keypad.press("Tab")
        expect(keypad).to_have_value(f"""ROUTE {name}.home-west1 "'s-l'Eau\\\\\\"x.exit-east1" """)
        keypad.press("Enter")
        expect(answer).to_contain_text("Accepted   ROUTE")
