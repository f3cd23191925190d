"""The tables as one HTML file that loads nothing, laid out for printing in landscape."""

from pathlib import Path

from blockpost.analysis.control_tables.screen import aspect_conditions, opposing_groups
from blockpost.analysis.control_tables.selection import Selection
from blockpost.topology.formats.pages import render
from blockpost.topology.model.scenario import Scenario


def control_table_page(scenario: Scenario, selection: Selection, has_routes: bool, has_points: bool) -> str:
    return render(
        Path(__file__).with_name("page.html.jinja"),
        name=scenario.name,
        layout=scenario.layout,
        rules=scenario.infrastructure.rules,
        is_whole=selection.is_whole,
        routes=selection.routes if has_routes else [],
        points=selection.points if has_points else [],
        numbers={route.id: number for number, route in enumerate(scenario.layout.routes, 1)},
        listed={row.id for row in selection.routes if has_routes},
        aspect_conditions=aspect_conditions,
        opposing_groups=opposing_groups,
    )
