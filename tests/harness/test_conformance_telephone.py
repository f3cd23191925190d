"""A field need not have a telephone."""

import sys
from threading import Event

import pytest

from blockpost.harness.conformance import own
from blockpost.harness.conformance.options import Options
from blockpost.harness.conformance.runner import Role, cases_of, run_role

# Blockpost's field, to which an enquiry is a telegram of an unknown kind.
WITHOUT_TELEPHONE = """
import sys
from blockpost.harness.conformance import own
from blockpost.protocol.field import telegram, telephone
del telegram._BODIES[telegram.KINDS[telephone.Enquiry]]
own.main("field", *sys.argv[1:])
"""


@pytest.mark.parametrize("patterns", [["f-1[5-7]", "t-5", "t-12"], pytest.param([], marks=pytest.mark.soak)])
def test_an_outstation_that_knows_nothing_of_the_telephone_conforms(patterns):
    options = Options(
        (sys.executable, "-c", WITHOUT_TELEPHONE, *own.COMMANDS["field"]), speed=200, timeout_s=2, start_s=30
    )
    results = list(run_role(Role.FIELD, cases_of(Role.FIELD, patterns, is_quick=bool(patterns)), options, Event()))
    assert [(result.requirement, result.outcome) for result in results if result.outcome != "passed"] == [
        ("F-16", "skipped")
    ]
