"""The declarations of the journal's and the truth's records."""

from typing import get_args

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from blockpost.nodes.base import journal, truth
from blockpost.nodes.base.records import UnknownRecordError

TYPES = [(journal.SCHEMA, kind) for kind in get_args(journal.JournalRecord)]
TYPES += [(truth.SCHEMA, kind) for kind in get_args(truth.TruthRecord)]


@given(data=st.data())
@settings(max_examples=10)
def test_every_record_is_the_same_after_being_a_row(data):
    for schema, kind in TYPES:
        record, table = data.draw(st.builds(kind)), schema.tables[kind.table]
        assert len(row := schema.row(record)) == len(table.columns)
        assert repr(table.record((*row, "a later column"))) == repr(record)


@pytest.mark.parametrize("row", [(), (1,), (1, "T"), (1, None, "A.1"), ("noon", "T", "A.1")])
def test_a_row_that_does_not_fit_its_table_is_refused(row):
    with pytest.raises(UnknownRecordError):
        journal.SCHEMA.tables["steps"].record(row)
