"""The describer feed of a real run, read by stomp.py."""

import json
import re
import socket
from contextlib import closing, contextmanager
from threading import Event, Thread

import pytest
import stomp

from blockpost.protocol.stomp import session
from blockpost.protocol.stomp.frames import Parser
from blockpost.runtime.feed import server
from blockpost.topology.formats.loading import load

from support.commands import blockpost, eventually, started
from support.describer_feed import FIELDS, Map, shown_by
from support.runs import read_result
from support.scenarios import event

TOPIC = "/topic/TD_ALL_SIG_AREA"
SUBSCRIBE = f"CONNECT\naccept-version:1.2\n\n\0SUBSCRIBE\nid:1\ndestination:{TOPIC}\n\n\0".encode()
soak = pytest.mark.soak


class Reader(stomp.ConnectionListener):
    """It subscribes durably, as Network Rail's own example does."""

    def __init__(self, port, version=stomp.Connection12, topic=TOPIC):
        self.messages, self.errors, self.is_over = [], [], Event()
        self.connection = version(
            [("127.0.0.1", port)], **{} if version is stomp.Connection10 else {"heartbeats": (5000, 5000)}
        )
        self.connection.set_listener("", self)
        self.connection.connect("anyone", "anything", wait=True, headers={"client-id": "map"})
        self.connection.subscribe(topic, id="1", ack="client-individual", headers={"activemq.subscriptionName": "map"})

    def on_message(self, frame):
        self.messages += json.loads(frame.body)
        self.last = frame.headers

    def on_error(self, frame):
        self.errors.append(frame.headers["message"])

    def on_disconnected(self):
        self.is_over.set()

    def all_messages(self):
        assert self.is_over.wait(200)
        assert not self.errors
        return self.messages


@contextmanager
def feeding(folder, scenario, *options):
    with started("run", scenario, "--out", folder, "--stomp", 0, "--stomp-wait", *options) as process:
        port = int(re.search(r"feed is at 127\.0\.0\.1:(\d+)", "".join(iter_until(process.stdout, "feed is at")))[1])
        eventually((folder / "endpoints.json").exists)
        assert json.loads((folder / "endpoints.json").read_text())["stomp"] == f"127.0.0.1:{port}"
        yield port, process


def iter_until(lines, text):
    for line in lines:
        yield line
        if text in line:
            return


def read_map(folder, messages):
    """It must show what the journal does at the end."""
    result, reader = read_result(folder), Map((folder / "describer-feed.csv").read_text()).take(messages)
    states = {row[1:3]: row[3] for row in result.query("journal", "select * from states order by rowid")}
    states |= {
        ("crossing", row[1]): row[2] for row in result.query("journal", "select * from crossings order by rowid")
    }
    display = result.query("journal", "select * from display order by rowid")
    assert reader.wrong_bits(states) == []
    assert reader.shown() == shown_by(display, load(str(folder / "as-run"), was_run=True).scenario.layout) != []
    return reader, display


@pytest.mark.parametrize(
    ("scenario", "until", "options"),
    [
        ("junction-town", "06:20", ["--in-process"]),
        pytest.param("junction-town", "06:20", ["--speed", 500], marks=soak),
        pytest.param("junction-town", "06:20", ["--speed", 500, "--in-process"], marks=soak),
        pytest.param("cmk", "03:00", [], marks=soak),
    ],
)
def test_an_independent_client_reads_what_the_journal_says(tmp_path, scenario, until, options):
    with feeding(tmp_path, scenario, "--until", until, *options) as (port, process):
        messages = Reader(port).all_messages()
        assert process.wait() == 0
    reader, display = read_map(tmp_path, messages)
    assert reader.changes == display
    assert reader.kinds == FIELDS.keys()


@soak
@pytest.mark.parametrize("options", [[], ["--in-process"], ["--speed", 200]])
def test_the_feed_goes_on_after_main_is_killed(tmp_path, options):
    (tmp_path / "kill.toml").write_text("format = 1\n" + event("kill", node="main", at="06:05", until="06:06"))
    options = ["--until", "06:20", "--events", tmp_path / "kill.toml", *options]
    with feeding(tmp_path / "run", "junction-town", *options) as (port, process):
        messages = Reader(port).all_messages()
        process.wait()
    reader, display = read_map(tmp_path / "run", messages)
    assert reader.changes[-5:] == display[-5:]


@soak
def test_a_late_reader_is_given_the_present_berths_and_signalling(tmp_path):
    with feeding(tmp_path, "junction-town", "--until", "06:12", "--speed", 200) as (port, process):
        first = Reader(port)
        eventually(lambda: any("CA_MSG" in message for message in first.messages))
        messages = Reader(port, stomp.Connection11).all_messages()
        process.wait()
    reader, display = read_map(tmp_path, messages)
    assert "SG_MSG" in messages[0] and reader.changes[0][1] == "interpose" and reader.changes[0] != display[0]
    assert blockpost("elements", "junction-town", "--stomp").stdout == (tmp_path / "describer-feed.csv").read_text()


@soak
def test_a_reader_that_takes_nothing_changes_neither_the_digest_nor_what_another_reads(tmp_path):
    with feeding(tmp_path / "fed", "cmk", "--until", "05:00") as (port, process), socket.socket() as dead:
        dead.setsockopt(socket.SOL_SOCKET, socket.SO_RCVBUF, 1024)
        dead.connect(("127.0.0.1", port))
        reader = Reader(port)
        dead.sendall(SUBSCRIBE)
        messages = reader.all_messages()
        assert process.wait() == 0
    reader, display = read_map(tmp_path / "fed", messages)
    assert reader.changes == display
    blockpost("run", "cmk", "--until", "05:00", "--in-process", "--out", tmp_path / "plain")
    assert read_result(tmp_path / "fed").summary["digest"] == read_result(tmp_path / "plain").summary["digest"]


@soak
def test_a_port_in_use_is_one_message(tmp_path):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = taken.getsockname()[1]
        finished = blockpost("run", "single-line", "--stomp", port, "--out", tmp_path / "run")
    assert finished.stderr == f"error: --stomp: cannot listen on '127.0.0.1', port {port}: Address already in use\n"
    assert finished.returncode == 2 and not (tmp_path / "run").exists()


@contextmanager
def topic_server():
    listening, gone = socket.create_server(("127.0.0.1", 0)), {}
    with closing(server.TopicServer(listening, TOPIC, lambda: [b"[0]"], gone.__setitem__)) as topic:
        yield topic, listening.getsockname()


@contextmanager
def pumped(topic):
    def pump():
        while not stop.is_set():
            topic.pump(0.01)

    stop, thread = Event(), Thread(target=pump)
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def frames_from(connection):
    parser = Parser("1.2")
    while data := connection.recv(2**16):
        parser.feed(data)
    return list(iter(parser.next_frame, None))


def test_a_slow_reader_is_dropped_with_an_error_and_another_misses_nothing():
    padding = b" " * 30_000
    sent = range(1, 2 * session.MOST_QUEUED_BYTES // len(padding))
    with topic_server() as (topic, address), socket.create_connection(address, timeout=60) as slow:
        slow.sendall(SUBSCRIBE)
        with pumped(topic):
            quick = Reader(address[1])
            eventually(lambda: topic.subscribers == 2)
        for number in sent:
            topic.publish(b"[%d]%s" % (number, padding))
            while number - 50 > len(quick.messages):
                topic.pump(0.01)
        assert topic.subscribers == 1
        with pumped(topic):
            _, *messages, error = frames_from(slow)
            eventually(lambda: len(quick.messages) > len(sent))
            quick.connection.disconnect()
    assert quick.all_messages() == [0, *sent]
    assert [json.loads(message.body) for message in messages] == [[number] for number in range(len(messages))]
    assert error.command == "ERROR" and "8 MiB behind" in error.headers["message"]


@pytest.mark.parametrize("version", [stomp.Connection10, stomp.Connection11, stomp.Connection12])
def test_each_version_of_the_client_reads_and_acknowledges_but_may_not_send(version):
    with topic_server() as (topic, (_, port)), pumped(topic):
        reader = Reader(port, version)
        assert eventually(lambda: hasattr(reader, "last") and reader.messages) == [0]
        subscription = ["1"] * (version is stomp.Connection11)
        reader.connection.ack(reader.last["ack" if version is stomp.Connection12 else "message-id"], *subscription)
        reader.connection.send(TOPIC, "[]")
        assert reader.is_over.wait(60)
    assert reader.errors == ["this feed can only be read, so SEND is refused"]


def test_a_connection_past_the_limit_is_refused(monkeypatch):
    monkeypatch.setattr(server, "MOST_CONNECTIONS", 1)
    with (
        topic_server() as (topic, address),
        pumped(topic),
        socket.create_connection(address),
        socket.create_connection(address, timeout=60) as second,
    ):
        assert [frame.headers["message"] for frame in frames_from(second)] == ["there are already 1 connections"]
