"""Results, for a person, a CI server and a program. What an implementation has sent stays plain text in each."""

import json
from collections import Counter
from collections.abc import Sequence
from dataclasses import asdict
from itertools import groupby
from xml.etree.ElementTree import Element, SubElement, indent, tostring

from blockpost.analysis.captures.decoding import printable
from blockpost.harness.conformance.runner import Result

FORMAT = 1
OUTCOMES = ("passed", "failed", "skipped", "not run")


def counts(results: Sequence[Result]) -> dict[str, int]:
    found = Counter[str](result.outcome for result in results)
    return {outcome: found[outcome] for outcome in OUTCOMES}


def explanation(result: Result) -> list[str]:
    """Of a failure."""
    lines = [f"{result.requirement}: {result.reason}", f"Expected: {result.expected}", f"Received: {result.received}"]
    for title, more in (
        ("The exchange, > to it and < from it:", result.exchange),
        ("It printed:", result.printed.splitlines()),
    ):
        lines += [title, *(f"  {line}" for line in more)] if more else []
    return [printable(line) for line in lines]


def as_json(results: Sequence[Result]) -> str:
    totals = {outcome.replace(" ", "_"): count for outcome, count in counts(results).items()}
    return json.dumps({"format": FORMAT, **totals, "cases": [asdict(result) for result in results]}, indent=2)


def as_junit(results: Sequence[Result]) -> bytes:
    def totals(some: Sequence[Result]) -> dict[str, str]:
        _, failures, skipped, errors = map(str, counts(some).values())
        time = f"{sum(result.seconds for result in some):.3f}"
        return {"tests": str(len(some)), "failures": failures, "errors": errors, "skipped": skipped, "time": time}

    root = Element("testsuites", totals(results), name="blockpost conform")
    for role, grouped in groupby(results, key=lambda result: result.role):
        suite = SubElement(root, "testsuite", totals(some := list(grouped)), name=role)
        for result in some:
            case = SubElement(suite, "testcase", classname=role, name=result.case, time=f"{result.seconds:.3f}")
            SubElement(SubElement(case, "properties"), "property", name="requirement", value=result.requirement)
            if result.outcome == "failed":
                message = printable(f"{result.requirement}: expected {result.expected}, but received {result.received}")
                SubElement(case, "failure", message=message).text = "\n".join(explanation(result))
            elif result.outcome != "passed":
                SubElement(
                    case, "skipped" if result.outcome == "skipped" else "error", message=printable(result.reason)
                )
    indent(root)
    data: bytes = tostring(root, "utf-8", xml_declaration=True)
    return data + b"\n"
