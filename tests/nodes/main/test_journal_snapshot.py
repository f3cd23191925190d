"""The journal snapshot, from which main's late clients start."""

from itertools import count

from hypothesis import given
from hypothesis import strategies as st
from msgspec.structs import replace

from blockpost.nodes.base import journal
from blockpost.nodes.main.journal_snapshot import JournalSnapshot
from blockpost.topology.formats.loading import load

from support.scenarios import at

LAYOUT = load("single-line").scenario.layout
TRAINS, IDS, SECTIONS, NO_TEXT = (
    st.sampled_from("AB"),
    st.integers(1, 3),
    st.sampled_from(["AST.1", "BEC.1"]),
    st.just(""),
)
RECORDS = st.one_of(
    st.builds(journal.Offer, train=TRAINS, signal=NO_TEXT),
    st.builds(journal.DescriberStep, train=TRAINS, section=SECTIONS),
    st.builds(journal.BerthChange, operation=st.sampled_from(["step", "cancel"]), train=TRAINS, berth=SECTIONS),
    st.builds(journal.Alarm, id=IDS, source=NO_TEXT, kind=NO_TEXT, subject=NO_TEXT, text=NO_TEXT),
    st.builds(journal.Conflict, first=TRAINS, second=TRAINS, section=SECTIONS),
    st.builds(journal.Proposal, id=IDS, minutes_saved=IDS, weighted_minutes_saved=IDS, changes=NO_TEXT),
    st.builds(journal.Question, area=st.just("a"), id=IDS, train=TRAINS, candidates=NO_TEXT, text=NO_TEXT),
)


@given(st.lists(RECORDS), st.lists(RECORDS))
def test_a_client_that_joins_late_comes_to_the_same_snapshot(before, after):
    whole, late, times_ms = JournalSnapshot(LAYOUT), JournalSnapshot(LAYOUT), count(0, at("00:40"))
    for record in before:
        whole.take(replace(record, at_ms=next(times_ms)))
    for record in whole.records():
        late.take(record)
    for record, at_ms in zip(after, times_ms, strict=False):
        whole.take(replace(record, at_ms=at_ms))
        late.take(replace(record, at_ms=at_ms))
    assert set(late.records()) == set(whole.records())
