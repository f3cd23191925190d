"""The conformance suite: Blockpost's own parts pass it, and faulty ones fail it in the right place."""

import json
import shlex
import socket
import subprocess
import sys
from contextlib import contextmanager
from threading import Event
from xml.etree import ElementTree

import psutil
import pytest

from blockpost.harness.conformance import own
from blockpost.harness.conformance.comms_rig import CommsRig
from blockpost.harness.conformance.element_rig import ElementRig
from blockpost.harness.conformance.exchange import Exchange
from blockpost.harness.conformance.options import Options
from blockpost.harness.conformance.requirements import REQUIREMENTS
from blockpost.harness.conformance.runner import Role, cases_of, run_role
from blockpost.runtime.links.carrier import free_ports

from support.commands import blockpost
from support.faulty import FAULTS
from support.marks import ROOT, some_in_soak


def conform(*arguments):
    done = blockpost("conform", *arguments, "--json")
    assert not done.stderr, done.stderr
    return done.returncode, json.loads(done.stdout)


def failures(report):
    return [case for case in report["cases"] if case["outcome"] == "failed"]


def test_blockposts_own_parts_pass_every_case(tmp_path):
    status, report = conform("--self", "--junit", tmp_path / "junit.xml")
    assert (status, failures(report), report["skipped"], report["not_run"]) == (0, [], 0, 0)
    assert report["passed"] >= 60
    junit = ElementTree.parse(tmp_path / "junit.xml").getroot()
    assert [suite.get("name") for suite in junit] == list(Role)
    assert len(junit.findall("*/testcase")) == int(junit.get("tests")) == report["passed"]
    checked = {case["requirement"] for case in report["cases"]}
    assert checked == {number for number, requirement in REQUIREMENTS.items() if not requirement.unseen}


@pytest.mark.parametrize("role", [pytest.param("field", marks=pytest.mark.soak), "comms"])
@pytest.mark.parametrize("carrier", some_in_soak(["serial"], ["udp"]))
def test_they_pass_on_the_other_carriers(role, carrier):
    status, report = conform(role, "--self", "--link", carrier, "--quick")
    assert (status, failures(report)) == (0, [])
    assert 0 < report["skipped"] < 8


@pytest.mark.parametrize("rig", [CommsRig, ElementRig])
def test_the_suites_own_end_opens_while_a_new_child_still_holds_the_ports_that_were_tried(rig, monkeypatch):
    """Another role's thread may fork at any moment, and its child then has a copy of every socket for a while."""
    bind, copies = socket.socket.bind, []

    def bind_and_copy(bound, address):
        bind(bound, address)
        copies.append(bound.dup())

    monkeypatch.setattr(socket.socket, "bind", bind_and_copy)
    with Exchange(Options(), Event()) as exchange:
        exchange.callback(lambda: [copy.close() for copy in copies])
        rig(exchange)
        assert copies


def judge(name, patterns):
    fault = FAULTS[name]
    command = (sys.executable, str(ROOT / "tests/support/faulty.py"), name, *own.COMMANDS[fault.role])
    options = Options(command, speed=200, timeout_s=1, start_s=30)
    results = run_role(Role(fault.role), cases_of(Role(fault.role), patterns), options, Event())
    return (result for result in results if result.outcome != "passed")


@pytest.mark.parametrize("name", some_in_soak([*FAULTS][::3], [*FAULTS][1::3] + [*FAULTS][2::3]))
def test_a_faulty_part_fails_at_the_requirement_that_it_breaks(name):
    failure = next(judge(name, [FAULTS[name].requirement]))
    assert (failure.outcome, failure.requirement, failure.printed) == ("failed", FAULTS[name].requirement, "")
    assert failure.expected and failure.received and failure.exchange


@pytest.mark.soak
@pytest.mark.parametrize("name", FAULTS)
def test_a_fault_is_found_among_all_the_cases_and_stops_none_from_running(name):
    results = list(judge(name, []))
    assert {result.outcome for result in results} == {"failed"}
    assert FAULTS[name].requirement in [result.requirement for result in results]


@contextmanager
def running(role, *arguments):
    with subprocess.Popen([*own.command(role)[:5], *map(str, arguments)], stdin=subprocess.PIPE):
        yield


@pytest.mark.parametrize("case", ["[bfc]-1*", pytest.param("*", marks=pytest.mark.soak)])
def test_a_running_implementation_can_be_judged_again_and_again(case):
    link, bus = free_ports(2)
    patience = ("--speed", 200, "--timeout", 10, "--quick", "--case", case)
    with running("field", 200, "tcp", link):
        for _ in range(2):
            assert failures(conform("field", "--link", f"tcp:{link}", *patience)[1]) == []
    with running("comms", 200, "tcp", link, f"tcp://127.0.0.1:{bus}"):
        for _ in range(2):
            _, report = conform("comms", "--link", f"tcp:{link}", "--bus", bus, *patience)
            assert failures(report) == []
            assert report["skipped"] in (1, 4)  # those that need a neighbour


SERVER = "import socket, sys, time; c = socket.create_server(('127.0.0.1', int(sys.argv[1]))).accept()[0]\n"
STATUS = "from blockpost.protocol.field import framing as f, telegram as t\n"
MISBEHAVING = {
    "silent": (SERVER + "time.sleep(600)", "no telegram at all"),
    "crashing": ("import os; print('\\x1b[2J<oops>', flush=True); os.abort()", "killed by signal 6"),
    "babbling": (SERVER + "while True: c.sendall(b'\\0\\2x' * 999); print('x' * 999)", "fails the length check"),
    "endless": (SERVER + "while True: c.sendall(b'x' * 9999)", "no telegram at all"),
    "chattering": (
        STATUS
        + SERVER
        + "for n in range(10**9): c.sendall(f.frame(t.encode(t.Telegram(1, n % 2**16, 0, t.Changes([])))))",
        "messages that were not",
    ),
    "stubborn": (
        "import os, signal, time; signal.signal(signal.SIGTERM, signal.SIG_IGN); os.fork(); time.sleep(600)",
        "none",
    ),
}


@pytest.mark.parametrize("manner", MISBEHAVING)
def test_one_that_misbehaves_fails_once_and_is_not_left_running(manner, tmp_path):
    program, received = MISBEHAVING[manner]
    command = shlex.join([sys.executable, "-c", program, "{port}", str(tmp_path)])
    done = blockpost("conform", "field", "--command", command, "--timeout", 1.5, "--junit", tmp_path / "junit.xml")
    assert (done.returncode, done.stderr) == (1, "")
    assert done.stdout.endswith(f"1 failed, {len(cases_of(Role.FIELD)) - 1} not run\n")
    assert "\x1b" not in done.stdout and len(done.stdout) < 20_000
    assert received in ElementTree.parse(tmp_path / "junit.xml").find("*/*/failure").get("message")
    assert [p for p in psutil.process_iter(["cmdline"]) if str(tmp_path) in (p.info["cmdline"] or ())] == []


@pytest.mark.parametrize("role", ["comms", "client", "element"])
def test_every_role_gives_up_on_silence(role):
    status, report = conform(role, "--command", "sleep 600", "--timeout", 0.2)
    assert (status, report["passed"], report["failed"]) == (1, 0, 1)


def test_cases_are_listed_and_chosen():
    lines = blockpost("conform", "--list", "--case", "t-6", "--case", "*replay*").stdout.splitlines()
    names = [f"{role}/{name}" for role in ("field", "comms") for name in ("a-wrong-crc", "a-replay")]
    assert [line.split()[1] for line in lines] == [f"{name}-is-rejected" for name in names]


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "give a role"),
        ("field", "give the --command that starts it, or where it is by --link"),
        ("comms --link tcp:9", "--link and --bus"),
        ("field --link pigeon:9", "is not tcp:HOST:PORT"),
        ("field --link tcp:99999", "is not an address"),
        ("field --link tcp:9 --bus 9", "--bus: is not for the role field"),
        ("field --link tcp:9 --area z", "unknown area 'z'"),
        ("field --command /no/such", "/no/such cannot be run"),
        ("field --command 'true {prot}'", "did you mean 'port'"),
        ("--self --case a-wrong-crc-is-rejectd", "did you mean"),
        ("--self --speed nan", "--speed"),
        ("--self --junit /proc/none/junit.xml", "cannot be written"),
    ],
)
def test_bad_arguments_are_explained(arguments, message):
    done = blockpost("conform", *shlex.split(arguments))
    assert (done.returncode, message in done.stderr, "Traceback" in done.stderr) == (2, True, False), done.stderr
