"""Results, for a person, a CI server and a program. Names and what an interlocking has sent stay plain text in each."""

import json
from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from blockpost.analysis.captures.decoding import printable
from blockpost.harness.conformance.reports import OUTCOMES
from blockpost.harness.principles.rules import Rule
from blockpost.harness.principles.runner import CASES, Result
from blockpost.topology.formats.pages import render

FORMAT = 1
MOST_EXPLAINED = 200  # failures, on the page

_TESTS = {case.name: case.rule.id for case in CASES}


def counts(results: Sequence[Result]) -> dict[str, int]:
    found = Counter[str](result.outcome for result in results)
    return {outcome: found[outcome] for outcome in OUTCOMES}


def explanation(result: Result) -> list[str]:
    """Of a failure."""
    lines = [f"Route: {result.route}", f"{result.rule}: {result.reason}"]
    lines += [f"Expected: {result.expected}", f"Instead: {result.received}"]
    if result.exchange:
        lines += ["The last telegrams, in railway seconds, > to it and < from it:", *result.exchange]
    return [printable(line) for line in lines]


def as_json(scenario: str, interlocking: str, results: Sequence[Result]) -> str:
    totals = {outcome.replace(" ", "_"): count for outcome, count in counts(results).items()}
    head = {"format": FORMAT, "scenario": scenario, "interlocking": interlocking}
    return json.dumps({**head, **totals, "cases": [asdict(result) for result in results]}, indent=2)


def _by_route(results: Sequence[Result]) -> dict[str, list[Result]]:
    found = defaultdict(list)
    for result in results:
        found[result.route].append(result)
    return found


def as_junit(results: Sequence[Result]) -> bytes:
    def totals(some: Sequence[Result]) -> dict[str, str]:
        _, failures, skipped, errors = map(str, counts(some).values())
        time = f"{sum(result.seconds for result in some):.3f}"
        return {"tests": str(len(some)), "failures": failures, "errors": errors, "skipped": skipped, "time": time}

    root = Element("testsuites", totals(results), name="blockpost conform interlocking")
    for route, some in _by_route(results).items():
        suite = SubElement(root, "testsuite", totals(some), name=printable(route))
        for result in some:
            name, time = f"{_TESTS[result.case]} {result.case}", f"{result.seconds:.3f}"
            case = SubElement(suite, "testcase", classname=printable(route), name=name, time=time)
            SubElement(SubElement(case, "properties"), "property", name="rule", value=result.rule)
            if result.outcome == "failed":
                message = printable(f"route {route}: {result.rule}: expected {result.expected}, but {result.received}")
                SubElement(case, "failure", message=message).text = "\n".join(explanation(result))
            elif result.outcome != "passed":
                kind = "skipped" if result.outcome == "skipped" else "error"
                SubElement(case, kind, message=printable(result.reason))
    indent(root)
    data: bytes = tostring(root, "utf-8", xml_declaration=True)
    return data + b"\n"


def as_page(scenario: str, interlocking: str, results: Sequence[Result]) -> bytes:
    failures = [result for result in results if result.outcome == "failed"]
    numbers = {id(result): number for number, result in enumerate(failures[:MOST_EXPLAINED], 1)}
    tested = {_TESTS[result.case] for result in results}
    return render(
        Path(__file__).with_name("page.html.jinja"),
        scenario=scenario,
        interlocking=interlocking,
        counts=counts(results),
        failures=failures[:MOST_EXPLAINED],
        rules=[(rule, counts([result for result in results if result.rule == rule.id])) for rule in Rule],
        watched={rule.id for rule in Rule} - {*_TESTS.values()},
        columns=[rule for rule in Rule if rule.id in tested],
        rows={
            route: {_TESTS[result.case]: (result, numbers.get(id(result))) for result in some}
            for route, some in _by_route(results).items()
        },
        left_out=Counter((r.outcome, r.reason) for r in results if r.outcome in ("skipped", "not run")),
    ).encode()
