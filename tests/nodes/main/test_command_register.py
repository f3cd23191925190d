"""Main's register of commands."""

from blockpost.nodes.base import journal
from blockpost.nodes.base.interventions import KeypadLine
from blockpost.nodes.main.command_register import LOST
from blockpost.nodes.main.node import MainNode
from blockpost.runtime.config import RunConfig
from blockpost.topology.formats.loading import load

from support.scenarios import at


def test_a_call_on_that_an_older_comms_node_ignores_does_not_stay_open():
    main = MainNode(RunConfig(load("test-track").scenario).for_main())
    number = main.intervene(at("06:00"), KeypadLine("CALLON S1 S2"))
    while (due_ms := main.due_ms()) < at("06:10"):
        main.wake(due_ms)
    assert journal.Outcome(at("06:07"), number, False, LOST) in main.outbox.records
