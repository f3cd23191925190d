"""Field links over real sockets and pseudo-terminals."""

import json
import os
import select
import shutil
import socket
import subprocess
import sys
import time
import tty
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread

import psutil
import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.analysis.scoring.timer_lateness import TimerLateness, timing_figures
from blockpost.protocol.field.framing import LARGEST_FRAME_BYTES, Deframer, frame
from blockpost.runtime.links.carrier import free_ports
from blockpost.runtime.links.file import read_hardware
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load

from support.commands import blockpost, eventually, started
from support.marks import TS2_SAMPLE, some_in_soak
from support.runs import read_result
from support.scenarios import event, table, write_hardware

KINDS = ["tcp", "udp", "serial"]
telegrams = st.binary(max_size=20) | st.builds(
    lambda a, n, b: a + b"\x07" * n + b,
    st.binary(max_size=2),
    st.sampled_from([252, 253, 254, 508]),
    st.binary(max_size=2),
)


def test_framing_is_cobs():
    assert frame(bytes.fromhex("11220033")).hex() == "00" + "0311220233" + "00"
    assert Deframer().feed(b"\xff" + bytes(range(1, 255)) + b"\0") == [bytes(range(1, 255))]


@given(st.lists(st.tuples(st.binary(max_size=30), telegrams), max_size=5), st.integers(1, 300))
def test_framing_finds_its_place_again_after_any_noise_however_the_bytes_come(sent, size):
    stream, deframer = b"".join(noise + frame(telegram) for noise, telegram in sent), Deframer()
    received = iter([one for at in range(0, len(stream), size) for one in deframer.feed(stream[at : at + size])])
    assert all(telegram in received for _, telegram in sent)


def test_endless_noise_is_not_kept():
    deframer = Deframer()
    for _ in range(5):
        assert deframer.feed(b"\1" * LARGEST_FRAME_BYTES) == []
    assert deframer.feed(frame(b"after")) == [b"", b"after"]


@pytest.mark.parametrize("kind", some_in_soak(["udp"], ["tcp", "serial"]))
def test_an_imported_railway_runs_over_each_link(tmp_path, kind):
    finished = blockpost("run", TS2_SAMPLE, "--link", kind, "--speed", 1500, "--out", tmp_path)
    assert (finished.returncode, "Lateness" in finished.stdout) == (0, True)
    summary = read_result(tmp_path).assert_sound().summary
    assert (summary["tracking"]["missed"], summary["timing"]["timers"] > 300) == (0, True)


@pytest.mark.soak
@pytest.mark.parametrize("kind", KINDS)
def test_cmk_runs_over_each_link_through_an_outage(tmp_path, kind):
    (tmp_path / "cut.toml").write_text(event("link", area="centre", outage=True, at="08:00", until="08:40"))
    assert (
        blockpost(
            "run", "cmk", "--link", kind, "--speed", 800, "--events", "cut.toml", "--out", "run", cwd=tmp_path
        ).returncode
        == 0
    )
    assert ("area-unknown", "centre") in read_result(tmp_path / "run").assert_sound().alarms


def test_each_area_has_its_own_carrier_with_the_same_impairments(tmp_path):
    hardware = write_hardware(
        tmp_path, table("link", area="north", kind="serial"), table("link", area="centre", kind="udp")
    )
    (tmp_path / "bad.toml").write_text(event("link", loss=0.05, corrupt=0.1, duplicate=0.05, reorder=0.05))
    options = ["--hardware", hardware, "--link", "tcp", "--events", "bad.toml", "--speed", 1500, "--until", "02:30"]
    assert blockpost("run", "cmk", *options, "--out", "run", cwd=tmp_path).returncode == 0
    for area in ("north", "centre", "south"):
        log = (tmp_path / "run" / "logs" / f"comms-{area}.jsonl").read_text()
        assert ("link connected" in log, '"cause": "crc"' in log) == (True, True)
    assert read_result(tmp_path / "run").summary["tracking"]["steps"] > 100
    assert blockpost("replay", tmp_path / "run", "--verify").returncode == 0


@contextmanager
def cable(kind, field, centre):
    """Joins the two ends for as long as it lasts. Serial ends are links to pseudo-terminals, which then vanish."""
    stop, owned, joined = Event(), [], {}
    if kind == "serial":
        for path in (field, centre):
            owned += os.openpty()
            tty.setraw(owned[-1])
            Path(path).symlink_to(os.ttyname(owned[-1]))
        joined = {owned[0]: owned[2], owned[2]: owned[0]}
    else:
        family = socket.SOCK_STREAM if kind == "tcp" else socket.SOCK_DGRAM
        near, far = socket.socket(type=family), socket.socket(type=family)
        near.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        near.bind(("127.0.0.1", int(centre)))
        near.settimeout(60)

    def relay():
        if kind != "serial":
            if kind == "tcp":
                near.listen()
                caller = near.accept()[0]
                near.close()
            else:
                caller = near
                caller.connect(near.recvfrom(9000, socket.MSG_PEEK)[1])
            far.connect(("127.0.0.1", int(field)))
            owned.extend([caller.detach(), far.detach()])
            joined.update({owned[0]: owned[1], owned[1]: owned[0]})
        while not stop.is_set():
            for fd in select.select(list(joined), [], [], 0.02)[0]:
                with suppress(OSError):
                    os.write(joined[fd], os.read(fd, 9000))

    thread = Thread(target=relay, daemon=True)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()
        for fd in owned:
            os.close(fd)
        for path in (field, centre) if kind == "serial" else ():
            Path(path).unlink()


@pytest.mark.parametrize("kind", some_in_soak(["serial"], ["tcp", "udp"]))
def test_a_link_that_is_pulled_out_mid_run_and_put_back_loses_no_step(start_bench, tmp_path, kind):
    field, centre = map(str, (tmp_path / "field", tmp_path / "centre") if kind == "serial" else free_ports(2))
    with cable(kind, field, centre):
        hardware = write_hardware(tmp_path, table("link", kind=kind, field=field, centre=centre))
        bench = start_bench("single-line", hardware=hardware, speed=600)
        bench.wait_for(lambda: bench.display.berth("101"), within_s=9000)
    bench.wait_for(lambda: bench.display.alarms("area-unknown"), within_s=9000)
    with cable(kind, field, centre):
        bench.wait_for(lambda: bench.display.berth("101") in ("CRO.1", "CRO.2", "CRO-DUN.1"), within_s=20_000)
        assert bench.display.alarms("area-unknown") == []
        steps = read_result(bench.close() and bench.folder).query(
            "journal", "SELECT section FROM steps WHERE train = '101'"
        )
    assert [section for (section,) in steps][:8] == read_result(bench.folder).sections("101")[:8]


@pytest.mark.parametrize("kind", some_in_soak(KINDS[:1], KINDS[1:]))
def test_one_blockpost_is_the_field_and_another_the_centre(start_bench, tmp_path, kind):
    """The field has a head start, so the centre has to take its clock from it."""
    theirs = write_hardware(tmp_path, table("link", kind=kind, external="centre"), name="field.toml")
    field = start_bench("single-line", hardware=theirs, speed=300)
    field.advance(700)
    ours = write_hardware(tmp_path, table("link", kind=kind, external="field", field=field.links["a"]))
    with started("run", "single-line", "--hardware", ours, "--speed", 300, "--out", tmp_path / "centre"):
        field.wait_for(lambda: "AST-BEC.1" in field.truth.sections("101"), within_s=18_000)
    centre = read_result(tmp_path / "centre")
    assert [[node["name"] for node in run["nodes"]] for run in (field.close(), centre.summary)] == [
        ["field"],
        ["comms-a", "main"],
    ]
    assert centre.query("journal", "SELECT section FROM steps")[:2] == [("Junction-AST.1",), ("AST.west1",)]
    assert centre.summary["problems"] == []


def test_a_centre_with_nobody_at_its_link_raises_an_alarm_and_stops_when_asked(tmp_path):
    hardware = write_hardware(tmp_path, table("link", kind="tcp", external="field", field=str(*free_ports(1))))
    options = ["--hardware", hardware, "--speed", 2000, "--until", "07:30", "--out", tmp_path / "run"]
    assert blockpost("run", "single-line", *options).returncode == 0
    result = read_result(tmp_path / "run")
    assert (result.summary["outcome"], ("area-unknown", "a") in result.alarms) == ("stopped", True)
    assert "Connection refused" in (tmp_path / "run" / "logs" / "comms-a.jsonl").read_text()
    assert blockpost("replay", tmp_path / "run", "--verify").returncode == 0


def test_a_centre_with_no_route_to_its_field_says_so():
    """In a new network namespace even loopback is down."""
    if not shutil.which("unshare") or subprocess.run(["unshare", "-rn", "true"]).returncode:
        pytest.skip("this needs unshare, and the right to make a network namespace")
    script = "from blockpost.runtime.links import tcp; c = tcp.TcpCaller(('127.0.0.1', 9)); c.pump(); print(c.trouble)"
    trouble = subprocess.check_output(["unshare", "-rn", sys.executable, "-c", script], text=True)
    assert trouble == "127.0.0.1:9: Network is unreachable\n"


def test_the_areas_that_are_not_external_run_as_usual(tmp_path):
    links = table("link", area="centre", kind="udp", external="centre")
    links += table("link", area="south", kind="serial", external="field")
    options = ["--hardware", write_hardware(tmp_path, links), "--speed", 1500, "--until", "01:30"]
    finished = blockpost("run", "cmk", *options, "--out", tmp_path / "run")
    assert (finished.returncode, "The link of area south is at /dev/" in finished.stdout) == (0, True)
    result = read_result(tmp_path / "run")
    assert [node["name"] for node in result.summary["nodes"]] == ["field", "comms-north", "comms-south", "main"]
    assert ("GRO-KOR.1.1",) in result.query("journal", "SELECT section FROM steps")
    assert blockpost("replay", tmp_path / "run", "--verify").returncode == 0


def test_a_node_that_is_held_up_is_reported_and_warned_of(tmp_path):
    with started("run", "single-line", "--speed", 100, "--out", tmp_path) as run:
        eventually((tmp_path / "endpoints.json").exists)
        field = eventually(lambda: [c for c in psutil.Process(run.pid).children() if "field" in c.cmdline()])[0]
        time.sleep(0.3)
        field.suspend()
        time.sleep(2)
        field.resume()
        assert "this machine cannot keep up" in run.stderr.readline()
    timing = json.loads((tmp_path / "summary.json").read_text())["timing"]["nodes"]["field"]
    assert (timing["kept_up"], timing["overruns"] > 0) == (False, True)


def test_percentiles_of_lateness():
    halves = TimerLateness(), TimerLateness()
    for late_ms in range(1, 201):
        halves[late_ms % 2].note(late_ms)
    figures = timing_figures(half.report() for half in halves)
    assert figures["late_ms"] == pytest.approx({"p50": 100, "p90": 180, "p99": 198, "max": 200}, rel=0.05)
    assert (figures["timers"], figures["overruns"], figures["kept_up"]) == (200, 100, True)


INTERLOCKING = '[interlocking]\nid = 1\nchannels = ["9001"]\n'


def device(**keys):
    return table("device", **{"points": "GRO.west1a", "id": 2, "channels": ["9002"], **keys})


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (table("link", kind="tpc"), "line 3, link: kind = 'tpc': expected one of"),
        (table("link", kind="tcp", area="nort"), "did you mean 'north'"),
        (table("link", kind="tcp") * 2, "already a link for all areas"),
        (table("link", kind="tcp", field="9000"), "give each [[link]] its area"),
        (table("link", kind="tcp", area="north", baud=9600), "a tcp link takes no baud"),
        (table("link", kind="udp", area="north", external="field"), "needs its address"),
        (table("link", kind="udp", area="north", field="host:99999"), "field: 'host:99999' is not an address"),
        (table("link", kind="serial", area="north", field="/dev/ttyS0"), "a device for each of field and centre"),
        ("[rasta]\nmwa = 30", "line 2, rasta: mwa must be"),
        (device(), "devices need an [interlocking]"),
        (INTERLOCKING + device(points="GRO.west1z"), "unknown points 'GRO.west1z'; did you mean"),
        (INTERLOCKING + device(signal="GRO.home-west1"), "exactly one of"),
        (INTERLOCKING + device(id=1), "id 0x1 is already taken"),
        (INTERLOCKING + device() + device(id=3), "already a device for points"),
        (INTERLOCKING + device(name="Włoszczowa"), "Latin-1"),
        (INTERLOCKING + device(channels=["1", "2"]), "as many channels"),
        (INTERLOCKING + device() + "codes = { rigth = 1 }", "did you mean 'right'"),
    ],
)
def test_a_bad_hardware_file_is_refused_with_the_place_and_the_cause(tmp_path, cmk, tables, cause):
    with pytest.raises(InputError, match=r"hardware\.toml") as caught:
        read_hardware(write_hardware(tmp_path, tables), cmk)
    assert cause in str(caught.value)


@pytest.fixture(scope="module")
def cmk():
    return load("cmk").scenario.infrastructure


def test_what_cannot_be_opened_is_refused_before_a_run_is_begun(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        links = table("link", area="north", kind="tcp", field=str(taken.getsockname()[1]))
        links += table("link", area="south", kind="serial", external="field", centre="no-such-tty")
        refused = blockpost("run", "cmk", "--hardware", write_hardware(tmp_path, links), cwd=tmp_path)
    assert [line.split(": ")[-1] for line in refused.stderr.splitlines()] == [
        "Address already in use",
        "No such file or directory",
    ]
    assert (refused.returncode, (tmp_path / "runs").exists()) == (2, False)
