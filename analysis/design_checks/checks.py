"""Runs every design check on a scenario."""

from itertools import chain

from blockpost.analysis.design_checks.blocks import short_blocks
from blockpost.analysis.design_checks.booked_times import impossible_times, short_couplings
from blockpost.analysis.design_checks.platforms import missing_platforms, short_tracks
from blockpost.analysis.design_checks.running import fastest_runs
from blockpost.analysis.design_checks.single_lines import head_on_meetings
from blockpost.nodes.dispatching.blocking import BlockingTimes
from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats.loading import LoadedScenario
from blockpost.topology.formats.native.shorthand import spell_out


def design_warnings(loaded: LoadedScenario) -> list[str]:
    """Each names the file and the place, gives the figures, and says what to do."""
    layout = loaded.scenario.layout
    blocking = BlockingTimes(loaded.scenario.infrastructure)
    trains = fastest_runs(blocking, loaded.scenario.units)
    document = spell_out(loaded.draft.document, Diagnostics())
    sources = {signal.id: signal.source or document.source for signal in document.signal}
    found = chain(
        impossible_times(layout, trains),
        short_couplings(loaded.scenario.units, loaded.scenario.infrastructure.rules.coupling_ms),
        short_tracks(layout, trains),
        short_blocks(blocking, trains, sources),
        missing_platforms(layout, trains),
        head_on_meetings(layout, trains),
    )
    return [f"{place}: {text}" for place, text in found]
