"""Nodes that run on their own, find each other, and let in only those who are listed."""

import re
import shutil
import signal
import subprocess
from contextlib import closing, suppress
from pathlib import Path

import pytest
import zmq
from zmq.auth import create_certificates

from blockpost.protocol import bus
from blockpost.protocol.bus.stream import Stream
from blockpost.runtime.deployment.clients import client_of, status
from blockpost.runtime.deployment.file import read_deployment
from blockpost.runtime.deployment.keys import client_keys
from blockpost.runtime.deployment.mesh import ONLY_WATCHES
from blockpost.runtime.deployment.peers import FRESH_S, Hello, PeerTable
from blockpost.runtime.links.carrier import free_ports

from support.commands import ask, blockpost, eventually, serving, started
from support.hosts import CLIENTS, NODES, Nodes, answer_to, network, trains, write_deployment
from support.marks import some_in_soak
from support.runs import Result, read_result
from support.scenarios import at, event


def steps(folder):
    return Result(folder, {}).query("journal", "SELECT count(*) FROM steps")[0][0]


def test_nodes_start_in_any_order_and_each_resumes_after_sigkill(tmp_path):
    with Nodes(write_deployment(tmp_path, trains(8), 300)) as nodes:
        for name in reversed(NODES):
            nodes.start(name)
        nodes.await_health()
        folder = nodes.folder()
        eventually(lambda: steps(folder))
        for names in (["main", "comms-east"], ["field"]):
            for name in names:
                nodes.latest[name].kill()
                nodes.latest[name].wait()
            for process in [nodes.start(name) for name in names]:
                eventually(lambda process=process: "resumed" in process.said())
        assert [process.wait() for process in nodes.latest.values()] == [0] * len(NODES)
    summary = read_result(folder).assert_whole().summary
    assert [node["restarts"] for node in summary["nodes"]] == [1, 0, 1, 1]


def test_a_peer_with_another_scenario_is_refused_and_both_say_why(tmp_path):
    path = write_deployment(tmp_path, trains(2), 1)
    other = shutil.copytree(tmp_path, tmp_path / "other")
    (other / "timetable.csv").write_text((other / "timetable.csv").read_text().replace("6:10", "6:11"))
    with Nodes(path) as nodes:
        field, comms = nodes.start("field"), nodes.start("comms-west", path=other / path.name)
        eventually(lambda: re.search(r"comms-west is refused: its scenario is \w+, not \w+", field.said()))
        eventually(lambda: "field is refused: its scenario is" in comms.said())
        done = blockpost("status", "--deployment", path)
    assert done.returncode == 1
    assert re.search(r"field +field +waiting .*refused.*main +main +no answer", done.stdout, re.DOTALL)


def test_a_peer_table_refuses_another_version_and_a_hello_that_is_stale():
    peer_table = PeerTable(["main"], {"protocol version": "1.1"})
    assert not peer_table.hear(5, b"", Hello("main", {"protocol version": "2.1"}, echo_s=5))
    assert peer_table.standing(5, "main") == "refused: its protocol version is 2.1, not 1.1"
    assert not peer_table.hear(5, b"", Hello("main", {"protocol version": "1.1"}, echo_s=4.9 - FRESH_S))
    assert peer_table.hear(5, b"", Hello("main", {"protocol version": "1.1"}, echo_s=5, sent_s=-1e9))
    assert peer_table.standing(5, "main") == "up"


def test_a_stale_twin_is_fenced_off_and_the_younger_carries_on_without_a_store(tmp_path):
    path = write_deployment(tmp_path, trains(60), 100)
    port = read_deployment(path).deployment.addresses["main"].port
    (moved := tmp_path / "moved.toml").write_text(path.read_text().replace(f"= {port}", f"= {free_ports(1)[0]}"))
    with Nodes(path) as nodes:
        *_, old = [nodes.start(name) for name in NODES]
        nodes.await_health()
        run = nodes.folder().name
        eventually(lambda: steps(nodes.deployment.store / run))
        assert "is in use by another main" in blockpost("node", "main", "--deployment", moved).stderr
        old.send_signal(signal.SIGSTOP)
        young = nodes.start("main", "--store", tmp_path / "elsewhere", path=moved)
        eventually(lambda: "running without a store" in young.said())
        old.send_signal(signal.SIGCONT)
        assert old.wait() == 1
        assert "has a younger main, so this one is fenced off" in old.said()
        assert "--afresh" in blockpost("node", "main", "--deployment", path).stderr
        accepted = "SELECT count(*) FROM commands JOIN outcomes USING (id) WHERE accepted AND train IS NOT NULL"
        eventually(lambda: Result(tmp_path / "elsewhere" / run, {}).query("journal", accepted)[0][0])


def test_only_a_listed_client_reads_and_only_a_commander_commands(tmp_path):
    path = write_deployment(tmp_path, trains(2), 1, CLIENTS)
    forged = read_deployment(shutil.copytree(tmp_path, tmp_path / "forged") / path.name).deployment
    create_certificates(forged.keys, "desk")  # it has every public key, but its own is not on the list
    with Nodes(path) as nodes, zmq.Context() as context, context.socket(zmq.DEALER) as keyless:
        for name in NODES:
            nodes.start(name)
        nodes.await_health()
        keyless.linger, keyless.sndtimeo = 0, 0
        keyless.connect(nodes.deployment.addresses["main"].endpoint)
        stream = Stream("client-0", "main")
        with suppress(zmq.Again):
            keyless.send(stream.join())
            keyless.send(stream.send(bus.Typed(1, at("23:00"), "HOLD Q.exit-east1")))
        stranger = nodes.enter_context(closing(client_of(forged, client_keys(forged, "desk"))))
        stranger.pump()
        assert {node["state"] for node in status(forged, client_keys(forged, "desk"))["nodes"]} == {"no answer"}
        stranger.pump()
        assert not stranger.is_current
        assert not keyless.poll(0)

        assert answer_to(nodes.client("wall"), "HOLD P.exit-east2") == ONLY_WATCHES
        with serving("console", "--deployment", path, "--as", "desk") as (address, _):
            eventually(lambda: ask(address, "/keypad", text="HOLD P.exit-east1") is None)
        journal, typed = Result(nodes.folder(), {}), "SELECT DISTINCT target FROM commands WHERE issuer = 'dispatcher'"
        assert eventually(lambda: journal.query("journal", typed)) == [("P.exit-east1",)]


@pytest.mark.parametrize("kills", some_in_soak([0], [1]))
def test_a_rehearsal_moves_the_hosts_onto_this_machine_and_keeps_their_keys(tmp_path, kills):
    """A paced run waits 20 real seconds for a node that has been killed."""
    addresses = {name: f"{name}.invalid" for name in NODES}
    path = write_deployment(tmp_path, trains(3), 1, CLIENTS, addresses)
    outage = event("kill" if kills else "isolate", node="comms-east", at="06:05", until="06:07")
    (events := tmp_path / "events.toml").write_text(outage)
    with started("run", "--deployment", path, "--speed", 300, "--events", events, "--out", tmp_path / "run") as run:
        with Nodes(Path(run.stdout.readline().split()[-1])) as nodes:
            assert nodes.deployment.keys.resolve() == tmp_path / "keys"
            eventually(lambda: nodes.health()["main"]["state"] == "running")
        assert run.wait() == 0
    assert read_result(tmp_path / "run").assert_whole().summary["nodes"][2]["restarts"] == kills


def with_its_clock_ahead(seconds):
    """In a time namespace, where this machine has them."""
    prefix = ["unshare", "--time", "--monotonic", str(seconds)]
    return [] if subprocess.run([*prefix, "true"], capture_output=True, check=False).returncode else prefix


@pytest.mark.soak
def test_nodes_in_network_namespaces_converge_after_a_partition(tmp_path):
    west, east = ["field", "comms-west"], ["comms-east", "main"]
    with network([*NODES, "desk"]) as hosts:
        path = write_deployment(tmp_path, trains(8), 250, CLIENTS, hosts.addresses)
        with Nodes(path) as nodes:
            for number, name in enumerate(NODES):
                nodes.start(name, prefix=[*hosts.on(name), *with_its_clock_ahead(number * 100_000)])
            folder = (
                tmp_path
                / "runs"
                / eventually(lambda: (s := hosts.status("desk", path))["healthy"] and s)["nodes"][0]["run"]
            )
            eventually(lambda: steps(folder))
            hosts.cut(west, east)
            hosts.cut(east, west)
            eventually(lambda: "comms-west is silent" in nodes.latest["main"].said())
            assert not hosts.status("desk", path)["healthy"]
            hosts.heal(NODES)
            eventually(lambda: nodes.latest["main"].said().count("comms-west is up") > 1)
            assert [process.wait() for process in nodes.latest.values()] == [0] * len(NODES)
    assert ("node-silent", "comms-west") in read_result(folder).assert_whole().alarms
