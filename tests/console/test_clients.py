"""Programs that attach to a running centre: the console's server, and clients of the bus."""

import json
import os
import shutil
import socket
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager, suppress
from http.client import HTTPException
from urllib.parse import urlsplit

import pytest
import zmq

from blockpost.harness.campaign.mix import DETECTION_FAULTS
from blockpost.nodes.base import journal
from blockpost.nodes.main.client_feed import HISTORY, MOST_CLIENTS, SILENT_FOR_S, ClientFeed
from blockpost.protocol import bus
from blockpost.protocol.bus.stream import Stream
from blockpost.topology.formats.loading import load
from blockpost.topology.formats.native.events import KEYS
from blockpost.topology.model.railway_time import format_time

from support.commands import BLOCKPOST, ask, blockpost, eventually, fetch, serving, started
from support.marks import some_in_soak
from support.runs import Result, read_result, simulate
from support.scenarios import corridor, table, write_scenario

LINE = corridor({"P": {"loops_m": [700]}}, both_ways=False, head='[settings]\nstart = "06:00"')
ROWS = "1,P,1,06:00,17:00,,short\n1,E,,17:10\n2,W,,,16:00,,short\n2,P,2,16:05,16:06\n2,E,,16:15"
UPGRADE = {
    "Connection": "Upgrade",
    "Upgrade": "websocket",
    "Sec-WebSocket-Version": "13",
    "Sec-WebSocket-Key": "AAAAAAAAAAAAAAAAAAAAAA==",
}


@contextmanager
def centre(folder, *options, scenario=None):
    scenario = scenario or write_scenario(folder, LINE, ROWS)
    with serving("run", scenario, "--out", folder / "run", *options) as (address, process):
        eventually(lambda: ask(address, "/keypad", text="ACK ALL") != "the centre cannot be reached")
        yield address, process


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    return simulate("single-line", tmp_path_factory.mktemp("finished")).folder


def test_another_sites_page_is_kept_out(tmp_path):
    with centre(tmp_path, "--speed", 1) as (address, _):
        own = address.rstrip("/")
        for path, body, more, served in (
            ("/", None, {}, 200),
            ("/railway", None, {}, 200),
            ("/view", None, UPGRADE, 101),
            ("/keypad", {"text": "SAVE"}, {}, 200),
        ):
            assert fetch(address, path, body, Origin=own, **more).status == served
            assert fetch(address, path, body, Host="localhost:9000", **more).status == served
            for origin in ("http://elsewhere.example", "null", "http://127.0.0.1:1", f"{own}.example"):
                assert fetch(address, path, body, Origin=origin, **more).status == 403
            for host in ("elsewhere.example", "localhost.elsewhere.example", "192.0.2.1", ""):
                assert fetch(address, path, body, Host=host, Origin=f"http://{host}", **more).status == 403
        assert fetch(address, "/keypad", {"text": "SAVE"}, **{"Content-Type": "text/plain"}).status == 415
        assert "frame-ancestors 'none'" in fetch(address).getheader("Content-Security-Policy")

        assert fetch(address, "/page/..%2Fserver.py").status == 404
        assert fetch(address, "/keypad", {"text": "x" * 9000}).status == 413
        for body in (b"\xff", b"[" * 8000, {"text": 1}, {}):
            assert fetch(address, "/keypad", body).status == 400
        assert fetch(address, "/bench", {"type": "SetPace", "speed": 0}).status == 400
        assert fetch(address, "/graph", {"line": 7, "minutes": 60, "width": 800, "height": 300}).status == 404
        with socket.create_connection(("127.0.0.1", urlsplit(address).port)) as raw:
            raw.sendall(b"not HTTP at all\r\n\r\n")
            assert b" 400 " in raw.recv(100)
    assert [verb for verb, _ in read_result(tmp_path / "run").register].count("save") == 2


def test_a_token_is_exchanged_for_a_cookie(finished):
    token = "a-token-of-my-own-choice"
    with serving("replay", finished, env=os.environ | {"BLOCKPOST_TOKEN": token}) as (address, _):
        assert urlsplit(address).query == f"token={token}"
        for path in ("/", "/?token=wrong", "/?token=%C5%82", "/railway", "/page/main.js"):
            assert fetch(address, path).status == 403
        assert fetch(address, "/view", **UPGRADE).status == 403
        cookie = fetch(address, f"/?token={token}").getheader("Set-Cookie")
        assert "HttpOnly" in cookie
        assert fetch(address, "/railway", Cookie=cookie.split(";")[0]).status == 200


def test_a_browser_that_leaves_in_the_middle_of_a_request_is_no_error(finished):
    head = b"POST /graph HTTP/1.1\r\nHost: localhost\r\nContent-Type: application/json\r\nContent-Length: 50\r\n"
    with serving("replay", finished) as (address, _):
        with socket.create_connection(("127.0.0.1", urlsplit(address).port)) as raw:
            raw.sendall(head + b"Expect: 100-continue\r\n\r\n")
            assert b" 100 " in raw.recv(100)
        assert fetch(address).status == 200


def test_a_replay_that_is_stopped_while_pages_ask_answers_them_to_the_last(finished):
    statuses = []

    def keep_asking(address):
        with suppress(OSError, HTTPException):
            while True:
                wanted = {"line": 0, "minutes": 3, "width": 100, "height": 100}
                statuses.append(fetch(address, "/graph", wanted).status)

    with ThreadPoolExecutor(16) as pages, serving("replay", finished) as (address, _):
        for _ in range(16):
            pages.submit(keep_asking, address)
        eventually(lambda: len(statuses) > 50)
    assert set(statuses) == {200}


OFF_LOOPBACK = """
import http.client, re, subprocess, sys
subprocess.run(["ip", "link", "set", "lo", "up"], check=True)
with subprocess.Popen([*sys.argv[1:], "--host", "0.0.0.0", "--port", "8000"], stdout=subprocess.PIPE) as console:
    try:
        for query in ("", re.search(r"\\?token=\\S+", console.stdout.readline().decode())[0]):
            connection = http.client.HTTPConnection("127.0.0.1:8000")
            connection.request("GET", "/" + query)
            print(connection.getresponse().status)
    finally:
        console.terminate()
"""


def test_off_loopback_a_token_is_made_and_needed(finished):
    if not (shutil.which("ip") and shutil.which("unshare")) or subprocess.run(["unshare", "-rn", "true"]).returncode:
        pytest.skip("this needs unshare and ip, and the right to make a network namespace")
    command = ["unshare", "-rn", sys.executable, "-c", OFF_LOOPBACK, BLOCKPOST, "replay", finished]
    assert subprocess.run(command, capture_output=True, text=True).stdout.split() == ["403", "200"]


def test_a_port_in_use_or_a_run_that_is_over_is_refused_before_anything_is_written(tmp_path, finished):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        refused = blockpost("run", "single-line", "--console", "--port", port, cwd=tmp_path)
    assert refused.stderr == f"error: cannot listen on '127.0.0.1', port {port}: Address already in use\n"
    assert (refused.returncode, list(tmp_path.iterdir())) == (2, [])
    refused = blockpost("console", finished)
    assert (refused.returncode, "`blockpost replay`" in refused.stderr) == (2, True)


@pytest.mark.parametrize("has_kill", some_in_soak([False], [True]))
def test_every_kind_of_fault_can_be_injected_and_the_run_still_replays(tmp_path, has_kill):
    """A paced run waits 20 real seconds for a node that has been killed."""
    keys = {"signal": "P.exit-east2", "points": "P.east1-2", "section": "P.2", "train": "2", "place": "P"}
    keys |= {"seconds": "90", "speed_kmh": 30, "node": "comms-a", "level_crossing": "X"}
    noticed = {("section-closed", "P.2"), ("section-restricted", "P.2"), ("crossing-failed", "X")}
    line = LINE + table("level_crossing", id="X", tracks=["W-P.1"])
    morning = write_scenario(tmp_path, line, ROWS.replace("16:", "09:").replace("17:", "09:"))
    with centre(tmp_path, "--speed", 50, scenario=morning) as (address, _):

        def inject(**event):
            return ask(address, "/bench", type="Inject", event=event, lasts_s=3600)

        kinds = KEYS.keys() - ({"command"} if has_kill else {"command", "kill"})
        for kind in sorted(kinds, key=lambda kind: (kind == "kill", kind == "isolate", kind)):
            if kind == "isolate":  # the faults would otherwise be over before comms-a is back to see them
                eventually(lambda: noticed <= set(Result(tmp_path / "run", {}).alarms))
            assert inject(kind=kind, **{key: keys[key] for key in KEYS[kind][0]}) is None
        assert inject(kind="closure", section="P.9").startswith("unknown section 'P.9'; did you mean")
        assert inject(kind="restriction", section="P.1") == "a restriction event needs speed_kmh"
        assert inject(kind="link", loss=2) == "loss = 2.0: expected a number <= 1.0"
        assert "keypad" in inject(kind="command", text="SAVE")
        assert ask(address, "/bench", type="Mend", id=99) == "no fault 99 is waiting to be mended"
        assert ask(address, "/bench", type="SetPace", speed=10_000) is None
        eventually((tmp_path / "run" / "report.html").exists)
    result = read_result(tmp_path / "run").assert_sound(bench_doubts=len(kinds.intersection(DETECTION_FAULTS)))
    assert result.visit("2", "W-P.1").enter_ms == (9 * 3600 + 90) * 1000
    assert (("node-restarted", "comms-a") in result.alarms) == has_kill
    assert blockpost("replay", tmp_path / "run", "--verify").returncode == 0


def test_watchers_that_stop_reading_hold_nothing_up_and_change_nothing(tmp_path):
    """A page asks for views and reads none, and a bus client joins and reads nothing."""
    with (
        centre(tmp_path, scenario="cmk") as (address, _),
        zmq.Context() as context,
        context.socket(zmq.DEALER) as client,
        socket.create_connection(("127.0.0.1", urlsplit(address).port)) as page,
    ):
        client.linger, client.rcvhwm = 0, 1
        client.connect(json.loads((tmp_path / "run" / "endpoints.json").read_text())["bus"])
        client.send(Stream("sluggard", "main").join())
        headers = "".join(f"{name}: {value}\r\n" for name, value in UPGRADE.items())
        page.sendall(f"GET /view HTTP/1.1\r\nHost: localhost\r\n{headers}\r\n".encode())
        assert b" 101 " in page.recv(4096)
        page.sendall(b"\x81\x82\0\0\0\0{}" * 5000)
        assert "virtual time" in ask(address, "/keypad", text="HOLD GRO.home-west1")
        watched = Result(tmp_path / "run", {})
        so_far = len(watched.query("journal", "SELECT * FROM steps"))
        eventually(lambda: len(watched.query("journal", "SELECT * FROM steps")) > so_far + 300)
    steps = watched.query("journal", "SELECT * FROM steps")[: so_far + 300]
    alone = simulate("cmk", tmp_path / "alone", until=format_time(steps[-1][0] + 60_000))
    assert alone.query("journal", "SELECT * FROM steps")[: len(steps)] == steps


def test_a_bus_client_joins_late_and_types(tmp_path):
    folder, stream = tmp_path / "run", Stream("mine", "main")
    with (
        started("run", write_scenario(tmp_path, LINE, ROWS), "--out", folder, "--speed", 10),
        zmq.Context() as context,
        context.socket(zmq.DEALER) as client,
    ):
        eventually((folder / "endpoints.json").exists)
        client.linger, client.rcvtimeo = 0, 60_000
        client.connect(json.loads((folder / "endpoints.json").read_text())["bus"])

        def first(is_wanted):
            while not is_wanted(body := stream.receive(client.recv())[0]):
                client.send(stream.heartbeat())
            return body

        client.send(b"\xc1 rubbish")
        client.send(stream.join())
        entries = first(lambda body: any(table == "display" for table, _ in getattr(body, "rows", ())))
        assert ("interpose", "1", "P.1") in [row[1:] for table, row in entries.rows if table == "display"]
        for typed, reason in (
            (bus.Typed(1, 0, "HOLD P.exit-east1"), "the command has expired"),
            (bus.Typed(2, 2**40, "HOLD P.exit-east2"), ""),
        ):
            data = stream.send(typed)
            client.send(data)
            client.send(data)
            assert first(lambda body: isinstance(body, bus.Outcome)) == bus.Outcome(typed.id, not reason, reason)
    assert read_result(folder).register == [("hold_signal", "")]
    assert not (folder / "endpoints.json").exists()


def test_a_client_that_falls_far_behind_gets_a_snapshot_and_silent_ones_are_forgotten():
    sent = []
    feed, stream = (
        ClientFeed(load("single-line").scenario.layout, lambda _, data: sent.append(data)),
        Stream("c", "main"),
    )

    def deliver(frames):
        bodies = []
        for body, replies, _ in map(stream.receive, frames):
            bodies += [body] if body else []
            for reply in replies:
                feed.receive(0, 0, b"c", reply)
        return bodies

    feed.receive(0, 0, b"c", stream.join())
    deliver(sent)
    for n in range(HISTORY + 2):
        feed.publish(n, 0, [journal.State(n, "section", "AST.1", f"state {n}")])
    last, sent[:] = sent[-1:], []
    assert deliver(last) == []
    assert deliver(sent) == [bus.Reset(), bus.Entries(0, [("states", (n, "section", "AST.1", f"state {n}"))])]

    for number in range(1, MOST_CLIENTS):
        feed.receive(0, 0, bytes([number]) * 2, Stream("other", "main").join())
    with pytest.raises(bus.BusError, match="already 32 clients"):
        feed.receive(0, 0, b"one more", Stream("other", "main").join())
    feed.publish(0, SILENT_FOR_S, [])
    feed.receive(0, SILENT_FOR_S, b"one more", Stream("other", "main").join())
