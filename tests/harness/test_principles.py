"""The principles test passes a sound interlocking, and names the rule that a faulty one breaks."""

import json
import re
import shlex
import sys
from functools import cache
from threading import Event
from xml.etree import ElementTree

import pytest
from typer.testing import CliRunner

from blockpost.cli.conformance import commands
from blockpost.harness.principles import own, reports
from blockpost.harness.principles.connection import InProcess
from blockpost.harness.principles.rules import Rule
from blockpost.harness.principles.runner import generate, run
from blockpost.harness.principles.table import Table
from blockpost.harness.principles.wire import WireOptions
from blockpost.nodes.base import interlocking_messages as messages
from blockpost.protocol.field.states import RouteState
from blockpost.protocol.field.telegram import Verb
from blockpost.runtime.links.interlocking.table import as_hardware_file, on_loopback
from blockpost.runtime.links.model import InterlockingKind
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
from blockpost.topology.model.scopes import scope_of

from support import faulty
from support.commands import blockpost
from support.faulty import INTERLOCKING_FAULTS, put_in_here
from support.marks import ROOT
from support.protected_lines import protected_line

WATCHED_IN_EVERY_CASE = {"P-26", "P-27"}


@cache
def infrastructure_of(scenario):
    return load(scenario).scenario.infrastructure


def results_of(scenario="junction-town", connection=InProcess, routes=(), rules=(), areas=None, **options):
    infrastructure = infrastructure_of(scenario)
    scope = scope_of(infrastructure, areas or infrastructure.layout.areas)
    cases = generate(Table(infrastructure, scope), routes, rules)
    return run(infrastructure, connection(infrastructure, scope, **options), cases, Event())


def outcomes(results):
    return {result.outcome for result in results}


def test_our_interlocking_keeps_every_rule_and_each_rule_has_cases():
    results = [*results_of(), *results_of("single-line", rules=["P-25"])]
    assert outcomes(results) == {"passed"}
    assert {result.rule for result in results} == {rule.id for rule in Rule} - WATCHED_IN_EVERY_CASE


def test_without_the_staff_channel_it_is_reset_by_a_new_link_and_only_call_ons_are_skipped():
    results = results_of(routes=["T*", "entry:*"], has_staff_channel=False)
    assert {(result.outcome, result.rule) for result in results if result.outcome != "passed"} == {("skipped", "P-23")}


@pytest.mark.parametrize("name", INTERLOCKING_FAULTS)
def test_a_planted_fault_is_caught_by_its_rule(name, monkeypatch):
    put_in_here(fault := INTERLOCKING_FAULTS[name], monkeypatch)
    results = results_of(getattr(fault, "scenario", "junction-town"), rules=[getattr(fault, "case", fault.rule)])
    failure = next((result for result in results if result.outcome == "failed" and result.rule == fault.rule), None)
    assert failure and failure.route and failure.exchange


def test_every_rule_has_a_planted_fault_and_is_in_the_manual():
    assert {fault.rule for fault in INTERLOCKING_FAULTS.values()} == {rule.id for rule in Rule}
    page = (ROOT / "docs/reference/principles-test.md").read_text()
    assert [rule.id for rule in Rule if f"| {rule.id} | {rule.sentence} |" not in page] == []


class WithOtherHabits(InProcess):
    """It refuses what it cannot set at once, throws no points for the centre, and cancels a route that is put back."""

    def send(self, message):
        verb = getattr(message, "verb", None)
        if verb not in (Verb.THROW_NORMAL, Verb.THROW_REVERSE):
            super().send(message)
        interlocking = self._node.interlocking
        if verb is Verb.SET_ROUTE:
            self._node.wake(self.now_ms)
            for waiting in [*interlocking.requests.waiting]:
                interlocking.requests.remove(waiting)
        is_put_back = isinstance(message, messages.SignalDetected) and not message.aspect
        if is_put_back and (route := interlocking.routes.pending[message.signal]) >= 0:
            interlocking.cancel_route(route)


def test_an_interlocking_with_other_habits_passes():
    assert outcomes(results_of(connection=WithOtherHabits, routes=["T1>*", "ASH.home-east*"])) == {"passed"}


class NeverFree(InProcess):
    """Once it has shown a route, it goes on showing it, even on a new link."""

    shown = None

    def advance(self, until_ms):
        received = super().advance(until_ms)
        for message in received:
            if isinstance(message, messages.RouteShown):
                self.shown = messages.RouteShown(message.route, RouteState.SET)
        return [*received, self.shown] if received and self.shown else received


def test_an_interlocking_that_cannot_be_reset_fails_once_and_the_rest_is_not_run():
    first, *rest = results_of(connection=NeverFree, routes=["T*"])
    assert (first.outcome, first.rule) == ("failed", "P-27")
    assert outcomes(rest) == {"not run"} and "cannot be reset" in rest[0].reason


def test_names_stay_text_on_the_page():
    page = reports.as_page("<script>", "<b>it", [*results_of(routes=["T1>T3"], rules=["P-1"])]).decode()
    assert "<script>" not in page and "<b>it" not in page and "T1&gt;T3" in page


def test_a_failure_over_the_wire_names_the_route_the_rule_and_the_registers(tmp_path):
    hardware, junit, page = (tmp_path / name for name in ("hardware.toml", "junit.xml", "page.html"))
    hardware.write_text(as_hardware_file(on_loopback(InterlockingKind.MODBUS, infrastructure_of("junction-town"))))
    command = shlex.join([sys.executable, faulty.__file__, "has-no-approach-locking"])
    done = blockpost(
        *("conform", "interlocking", "junction-town", "--route", "T1>T3", "--case", "P-17", "--case", "P-1"),
        *("--hardware", hardware, "--command", command + " interlocking {scenario} --hardware {hardware}"),
        *("--timeout", "30", "--junit", junit, "--html", page, "--json"),
    )
    assert done.returncode == 1
    passed, failed = json.loads(done.stdout)["cases"]
    assert (passed["outcome"], failed["outcome"], failed["route"], failed["rule"]) == (
        "passed",
        "failed",
        "T1>T3",
        "P-17",
    )
    assert any("cancel route T1>T3  [input register" in line for line in failed["exchange"])
    assert ElementTree.parse(junit).find(".//failure").get("message").startswith("route T1>T3: P-17: expected")
    assert "Route T1&gt;T3 breaks P-17" in page.read_text()


@pytest.mark.parametrize(
    ("arguments", "says"),
    [
        ("interlocking --self", "give the scenario"),
        ("interlocking junction-town", "give --self, or the --hardware"),
        ("interlocking test-track --self --route nowhere", "--route: unknown route 'nowhere'"),
        ("interlocking test-track --self --case P-99", "--case: unknown rule"),
        ("interlocking test-track --self --link tcp", "--link: unknown link"),
        ("field test-track --self", "is only for the role interlocking"),
    ],
)
def test_bad_arguments_are_refused(arguments, says):
    error = CliRunner().invoke(commands, arguments.split()).exception
    assert isinstance(error, InputError) and says in str(error)


@pytest.mark.soak
def test_the_guides_example_passes(tmp_path):
    section = (ROOT / "docs/guides/conformance.md").read_text().split("## Test an interlocking")[1]
    line = re.search(r"blockpost (conform interlocking .*--self.*)", section)[1]
    done = blockpost(*shlex.split(line), cwd=tmp_path)
    assert done.returncode == 0 and "over SCI" in done.stdout and " passed, 0 failed" in done.stdout
    assert "The interlocking passed." in (tmp_path / "principles.html").read_text()


@pytest.mark.soak
def test_cases_beyond_the_wires_budget_go_direct(monkeypatch):
    monkeypatch.setattr(own, "WIRE_BUDGET_S", 0)
    infrastructure = infrastructure_of("junction-town")
    cases = generate(Table(infrastructure, scope_of(infrastructure, ["a"])), ["T1>T3"])
    test = own.OwnTest("junction-town", infrastructure, None, WireOptions(timeout_s=30))
    assert [result.outcome for result in test.run(cases, Event())] == ["passed"] * len(cases)
    assert "over SCI" in test.description and f"the last {len(cases) - 1} cases" in test.description


@pytest.mark.soak
@pytest.mark.parametrize("link", ["sci", "modbus"])
def test_our_interlocking_passes_as_a_separate_process(link):
    done = blockpost("conform", "interlocking", "junction-town", "--self", "--link", link)
    assert done.returncode == 0 and "with the clock stepped" in done.stdout


@pytest.mark.soak
def test_our_interlocking_passes_with_the_clock_running():
    done = blockpost("conform", "interlocking", "junction-town", "--self", "--speed", "50", "--route", "T1>T3")
    assert done.returncode == 0 and "at 50 times real time" in done.stdout


@pytest.mark.soak
@pytest.mark.parametrize("seed", range(10))
def test_our_interlocking_passes_on_a_generated_line(tmp_path, seed):
    assert "failed" not in outcomes(results_of(protected_line(tmp_path, seed, tracks=1 + seed % 2)))


@pytest.mark.soak
def test_an_interlocking_is_tested_on_its_own_area_alone():
    area = infrastructure_of("cmk").layout.areas[1]
    assert outcomes(results_of("cmk", areas=[area])) == {"passed"}
