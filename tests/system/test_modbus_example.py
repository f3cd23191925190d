"""The example interlocking works single-line's trains, and mbpoll, which shares no code with us, watches."""

import csv
import os
import re
import shutil
import sqlite3
import subprocess
import sys
from contextlib import ExitStack, closing

import pytest

from blockpost.runtime.links.carrier import free_ports

from support.commands import blockpost, eventually
from support.marks import ROOT
from support.scenarios import at

EXAMPLE = ROOT / "examples/modbus-interlocking"


@pytest.fixture
def start_plc(tmp_path):
    """As its README says, but on a free port. Gives the hardware file and the port."""
    port = str(free_ports(1)[0])
    (tmp_path / "hardware.toml").write_text((EXAMPLE / "hardware.toml").read_text().replace("5020", port))
    (tmp_path / "registers.csv").write_text(blockpost("elements", "single-line", "--modbus").stdout)
    (tmp_path / "routes.csv").write_text(blockpost("routes", "single-line", "--csv").stdout)

    def start(edit=str):
        (tmp_path / "interlocking.py").write_text(edit((EXAMPLE / "interlocking.py").read_text()))
        command = [sys.executable, "interlocking.py", "registers.csv", "routes.csv", port]
        stack.callback(stack.enter_context(subprocess.Popen(command, cwd=tmp_path)).kill)
        return tmp_path / "hardware.toml", port

    with ExitStack() as stack:
        yield start


def mbpoll(port, table, count):
    kind = {"input": "3", "holding": "4"}[table]
    command = ["mbpoll", "-1", "-0", "-o", "10", "-p", port, "-t", kind, "-r", "0", "-c", str(count), "127.0.0.1"]
    found = re.findall(r"^\[(\d+)\]:\s+(\d+)", subprocess.check_output(command, text=True), re.MULTILINE)
    return {(table, address): value for address, value in found}


def test_the_example_imports_nothing_of_blockpost():
    assert not re.search(r"^\s*(import|from) blockpost", (EXAMPLE / "interlocking.py").read_text(), re.MULTILINE)


def test_the_example_takes_a_train_over_a_single_line_and_mbpoll_reads_what_the_journal_says(
    start_plc, start_bench, tmp_path
):
    if not shutil.which("mbpoll"):
        (pytest.fail if os.environ.get("BLOCKPOST_REQUIRE_MBPOLL") else pytest.skip)("this test needs mbpoll")
    file, port = start_plc()
    bench = start_bench("single-line", hardware=file, speed=400, mode="manual")
    eventually(lambda: mbpoll(port, "input", 3)["input", "2"] == "2")  # the link is up
    bench.advance(max(0, at("06:05") / 1000 - bench.now_s))
    for route in (
        "entry:Junction AST.home-west1",
        "AST.home-west1 AST.exit-east2",
        "AST.exit-east2 AST-BEC.east2",
        "CRO.exit-east2 CRO-DUN.east2",
        "DUN.exit-west1 CRO-DUN.west2",  # against the last, so it must wait
    ):
        bench.command(f"ROUTE {route}")
    bench.wait_for(lambda: bench.truth.sections("101") == ["AST-BEC.3"], within_s=3 * 3600)
    bench.advance(300)
    polled = mbpoll(port, "input", 125) | mbpoll(port, "holding", 96)
    assert bench.close()["interlocking"]["connections"] == 1

    read = {
        (row["item"].removesuffix("_state"), row["element"]): dict(map(str.split, row["values"].split("; ")))[value]
        for row in csv.DictReader((tmp_path / "registers.csv").read_text().splitlines())
        if row["item"] in ("section", "points", "signal", "route_state")
        and (value := polled[row["table"], row["address"]])
    }
    with closing(sqlite3.connect(bench.folder / "journal.sqlite")) as journal:
        rows = journal.execute("SELECT kind, element, state FROM states WHERE kind != 'area' ORDER BY rowid")
        said = {(kind, element): "clear" if state == "locked" else state for kind, element, state in rows}
    assert read == said
    assert read["section", "AST-BEC.3"] == "occupied"
    assert [read["signal", name] for name in ("CRO.exit-east2", "CRO-DUN.east3", "DUN.exit-west1")] == [
        "clear",
        "caution",
        "stop",
    ]


@pytest.mark.soak
def test_the_example_works_the_whole_day(start_plc, tmp_path):
    finished = blockpost("run", "single-line", "--hardware", start_plc()[0], "--speed", 200, "--out", tmp_path / "run")
    assert finished.returncode == 0, finished.stdout + finished.stderr
    assert "6 of 6 completed" in finished.stdout


@pytest.mark.soak
def test_the_fault_that_the_readme_suggests_is_caught(start_plc, tmp_path):
    file, _ = start_plc(lambda text: text.replace("return are_detected and", "return True or"))
    options = ("--speed", 30, "--until", "06:15", "--out", tmp_path / "run")
    finished = blockpost("run", "single-line", "--hardware", file, *options)
    assert finished.returncode == 1
    assert " 0 violations" not in finished.stdout
