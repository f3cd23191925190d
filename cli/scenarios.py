"""The commands that check and list scenarios."""

import json
from typing import Annotated

import typer

from blockpost.cli import printing
from blockpost.cli.arguments import ScenarioArgument
from blockpost.topology.formats import loading
from blockpost.topology.model.conflicts import conflicts

commands = typer.Typer()


@commands.command()
def check(
    scenario: ScenarioArgument,
    as_json: Annotated[bool, typer.Option("--json", help="Print the counts and warnings as JSON.")] = False,
) -> None:
    """Validate a scenario, report all its errors at once, and warn of what cannot work as designed."""
    from blockpost.analysis.design_checks.checks import design_warnings

    loaded = loading.load(scenario)
    warnings = [*loaded.warnings, *design_warnings(loaded)]
    layout = loaded.scenario.layout
    counts = {
        "sections": len(layout.sections),
        "points": len(layout.points),
        "signals": sum(not signal.is_entry for signal in layout.signals),
        "routes": len(layout.routes),
        "conflicts": sum(map(len, conflicts(layout, loaded.scenario.infrastructure.control_table))) // 2,
        "stations": len(layout.stations),
        "areas": len(layout.areas),
        "trains": len(loaded.scenario.units),
    }
    if as_json:
        print(json.dumps({"name": loaded.scenario.name, **counts, "warnings": warnings}, indent=2))
    else:
        printing.warnings(warnings)
        printing.counts(loaded.scenario.name, counts)


@commands.command()
def examples() -> None:
    """List the bundled scenarios and yards."""
    from blockpost.topology.yard import bundled_yards

    yards = {name: f"For `blockpost yard`. {description}" for name, description in bundled_yards().items()}
    printing.examples(loading.describe_examples() | yards)
