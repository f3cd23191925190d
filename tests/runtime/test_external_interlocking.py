"""Runs whose interlocking is another process, and the hardware file's table for it."""

import json
import os
import signal
from contextlib import closing
from threading import Event, Thread

import pytest

from blockpost.nodes.bench import Bench, RefusedError
from blockpost.runtime.links.carrier import free_ports
from blockpost.runtime.links.file import read_hardware
from blockpost.runtime.links.interlocking.carrier import Watcher
from blockpost.runtime.links.interlocking.program import InterlockingProgram
from blockpost.runtime.links.interlocking.sci_interlocking_end import SciInterlockingEnd
from blockpost.runtime.links.interlocking.table import as_hardware_file
from blockpost.runtime.links.model import InterlockingKind
from blockpost.runtime.network.endpoints import read_endpoints
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load

from support.commands import blockpost, eventually, started
from support.marks import some_in_soak


def hardware(tmp_path, keys):
    (path := tmp_path / "hardware.toml").write_text(f"format = 1\n\n[external_interlocking]\n{keys}\n")
    return path


def on_free_ports(tmp_path):
    listen, address = free_ports(2)
    return hardware(tmp_path, f'kind = "sci"\nlisten = "{listen}"\naddress = "{address}"')


def summary_of(folder):
    return json.loads((folder / "summary.json").read_text())


def is_running(pid):
    try:
        os.kill(pid, 0)
    except ProcessLookupError:
        return False
    return True


@pytest.fixture(scope="module")
def cmk():
    return load("cmk").scenario.infrastructure


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ("", "kind is missing"),
        ('kind = "sci"\nareas = ["nord"]', "'nord'"),
        ('kind = "sci"\nlisten = "here"', "listen: 'here' is not an address"),
        ('kind = "sci"\nlisten = ["9000", "9001"]', "as many channels"),
        ('kind = "sci"\nlisten = "9101"', "must differ"),
        ('kind = "sci"\nid = 0x61', "id and railway_id must differ"),
        ('kind = "sci"\naddress = "65535"', "a TCP port of its own"),
        ('kind = "sci"\nareas = ["north"]\noutstations = { south = "9000" }', "outstations: "),
        ('kind = "sci"\nsilence_s = 1', "silence_s is for kind = 'modbus' only"),
        ('kind = "sci"\n[[link]]\narea = "north"\nkind = "udp"\nexternal = "field"\nfield = "9000"', "external field"),
    ],
)
def test_a_bad_table_is_refused_with_the_place_and_the_cause(tmp_path, cmk, keys, cause):
    with pytest.raises(InputError) as refusal:
        read_hardware(hardware(tmp_path, keys), cmk)
    assert "hardware.toml, line 3, external_interlocking: " in str(refusal.value)
    assert cause in str(refusal.value)


@pytest.mark.parametrize("kind", InterlockingKind)
def test_the_file_that_a_run_writes_for_its_interlocking_says_what_the_run_has(tmp_path, cmk, kind):
    own = read_hardware(hardware(tmp_path, 'areas = ["south"]'), cmk, own_interlocking=kind).external_interlocking
    (tmp_path / "written.toml").write_text(as_hardware_file(own))
    read = read_hardware(tmp_path / "written.toml", cmk).external_interlocking
    keys = ("party", "outstations", "rasta") if kind is InterlockingKind.SCI else ("silence_ms",)
    assert all(getattr(read, key) == getattr(own, key) for key in ("kind", "scope", "railway", *keys))
    assert read.scope.areas == ("south",)


def test_an_interlocking_that_the_run_does_not_start_cannot_be_killed():
    with Bench("single-line") as bench, pytest.raises(RefusedError, match="with --interlocking"):
        bench.inject("kill", node="interlocking")


@pytest.mark.parametrize("kind", some_in_soak(["sci"], ["modbus"]))
def test_trains_stop_while_the_interlocking_is_dead_and_go_on_when_it_is_back(tmp_path, kind):
    with Bench("single-line", interlocking=kind, speed=600, out=tmp_path / "run") as bench:
        first = read_endpoints(bench.folder).pids["interlocking"]
        bench.wait_for(lambda: bench.truth.sections("101"), within_s=3 * 3600)
        fault = bench.inject("kill", node="interlocking")
        bench.wait_for(lambda: bench.display.alarms("interlocking-lost"), within_s=3 * 3600)
        bench.advance(900)
        standing = bench.truth.sections("101")
        bench.advance(300)
        assert bench.truth.sections("101") == standing != []
        bench.mend(fault)
        bench.wait_for(lambda: bench.truth.sections("101") != standing, within_s=12 * 3600)
        second = read_endpoints(bench.folder).pids["interlocking"]
    summary = summary_of(tmp_path / "run")
    assert (summary["safety_violations"], summary["interlocking"]["state"]) == (0, "up")
    assert {"name": "interlocking", "pid": second, "restarts": 1} in summary["nodes"]
    assert len(summary["interlocking"]["down"]) == 1
    assert "Outages of the external interlocking" in (tmp_path / "run/report.html").read_text()
    assert not is_running(first)
    assert not is_running(second)
    verified = blockpost("replay", tmp_path / "run", "--verify")
    assert verified.returncode == 0, verified.stderr


@pytest.mark.soak
@pytest.mark.parametrize("kind", ["sci", "modbus"])
def test_junction_town_runs_its_whole_day_under_an_interlocking_in_another_process(tmp_path, kind):
    finished = blockpost("run", "junction-town", "--interlocking", kind, "--out", tmp_path)
    assert finished.returncode == 0, finished.stderr
    summary = summary_of(tmp_path)
    assert (summary["outcome"], summary["safety_violations"], summary["interlocking"]["down"]) == ("completed", 0, [])


@pytest.mark.soak
def test_an_interlocking_that_is_killed_from_outside_is_started_again_and_dies_with_its_run(tmp_path):
    with started("run", "junction-town", "--interlocking", "sci", "--out", tmp_path) as run:
        first = eventually(lambda: read_endpoints(tmp_path)).pids["interlocking"]
        os.kill(first, signal.SIGKILL)
        eventually(lambda: (tmp_path / "logs/field.jsonl").read_text().count("interlocking connected") == 2)
        run.kill()
        eventually(lambda: '"Stopped"' in (tmp_path / "logs/interlocking.jsonl").read_text())


@pytest.mark.soak
def test_one_area_of_cmk_is_worked_from_outside_and_the_others_by_the_field(tmp_path):
    options = ("--hardware", hardware(tmp_path, 'areas = ["centre"]'), "--interlocking", "sci", "--until", "04:00")
    finished = blockpost("run", "cmk", *options, "--out", tmp_path / "run")
    assert finished.returncode == 0, finished.stderr
    summary = summary_of(tmp_path / "run")
    assert summary["interlocking"]["areas"] == ["centre"]
    assert summary["trains"]["completed"] > 0


@pytest.mark.soak
def test_one_program_serves_one_run_after_another_and_stops_cleanly(tmp_path):
    file = on_free_ports(tmp_path)
    with started("interlocking", "single-line", "--hardware", file, "--out", tmp_path / "link.pcapng") as program:
        assert "Working a by SCI" in program.stdout.readline()
        for _ in range(2):
            with Bench("single-line", hardware=file, speed=400) as bench:
                bench.wait_for(lambda: bench.truth.sections("101"), within_s=3 * 3600)
    assert program.returncode == 0
    assert blockpost("decode", tmp_path / "link.pcapng").returncode == 0


@pytest.mark.soak
def test_an_interlocking_with_only_sci_and_telegrams_works_the_trains(tmp_path):
    file, infrastructure, stop = on_free_ports(tmp_path), load("single-line").scenario.infrastructure, Event()
    external = read_hardware(file, infrastructure).external_interlocking
    with closing(SciInterlockingEnd(external, infrastructure.layout, Watcher(), has_staff_channel=False)) as carrier:
        thread = Thread(target=InterlockingProgram(infrastructure, ["a"], carrier).run, args=(stop.is_set,))
        thread.start()
        finished = blockpost("run", "single-line", "--hardware", file, "--speed", 30, "--until", "06:20", cwd=tmp_path)
        stop.set()
        thread.join()
    assert finished.returncode == 0, finished.stderr
    assert summary_of(next((tmp_path / "runs").iterdir()))["tracking"]["steps"] > 10
