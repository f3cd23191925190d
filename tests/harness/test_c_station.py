"""The example station in C: it builds, passes the suite, and works a real comms node."""

import json
import re
import subprocess

import pytest

from blockpost.nodes.bench import Bench
from blockpost.runtime.links.carrier import free_ports

from support.commands import blockpost
from support.marks import ROOT
from support.scenarios import table, write_hardware


@pytest.fixture(scope="module")
def station(tmp_path_factory):
    folder = tmp_path_factory.mktemp("c-station")
    subprocess.run(["make", "-s", "-C", ROOT / "examples/c-station", f"OUT={folder}", "CFLAGS=-O1"], check=True)
    return folder / "station"


@pytest.mark.parametrize(
    ("carrier", "skipped"),
    [("tcp", 5), pytest.param("serial", 6, marks=pytest.mark.soak), pytest.param("udp", 9, marks=pytest.mark.soak)],
)
def test_it_passes_the_suite(station, carrier, skipped):
    """It has neither call-ons nor level crossings, so those cases are skipped."""
    command = f"{station} --speed {{speed}} {{carrier}} {{link}}"
    options = ["--speed", 200, "--timeout", 10, "--link", carrier, "--json", *["--quick"] * (carrier != "tcp")]
    report = json.loads(blockpost("conform", "field", "--command", command, *options).stdout)
    assert [case for case in report["cases"] if case["outcome"] not in ("passed", "skipped")] == []
    assert (report["skipped"], report["passed"] > 35) == (skipped, True)


def test_it_uses_no_heap(station):
    imported = subprocess.run(["nm", "-u", station], capture_output=True, text=True, check=True).stdout
    assert "read" in imported
    assert re.findall(r"\b(?:malloc|calloc|realloc|free)\b", imported) == []


def test_a_comms_node_shows_its_states_and_works_its_routes(station, tmp_path):
    (port,) = free_ports(1)
    hardware = write_hardware(tmp_path, table("link", area="a", kind="tcp", external="field", field=str(port)))
    with subprocess.Popen([station, "--speed", "20", "tcp", str(port)], stdin=subprocess.PIPE, bufsize=0) as process:
        try:
            with Bench("test-track", hardware=hardware, speed=20, mode="manual", out=tmp_path / "run") as bench:
                bench.wait_for(lambda: bench.display.points("P1") == "normal", within_s=600)
                process.stdin.write(b"occupy T1\n")
                bench.wait_for(lambda: bench.display.section("T1") == "occupied", within_s=600)
                bench.command("ROUTE S1 S3")
                bench.wait_for(lambda: bench.display.signal("S1") == "caution", within_s=600)
                assert (bench.display.points("P1"), bench.display.section("T2")) == ("reverse", "locked")
        finally:
            process.terminate()
