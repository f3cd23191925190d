"""The only way in to a node, for a run and for its replay alike."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import msgspec

from blockpost.ext.gate import TIMER, Gate
from blockpost.nodes.comms.node import CommsNode
from blockpost.nodes.field.node import FieldNode
from blockpost.nodes.interventions import Intervention, NewSpeed, Verdict
from blockpost.nodes.main.node import MainNode
from blockpost.nodes.node import Job, Node, Setup
from blockpost.nodes.runtime.recording import END, JOB, PERSON, Input
from blockpost.nodes.wiring import FIELD, MAIN, comms_name


class DiffersError(Exception):
    pass


def make_node(name: str, setup: Setup) -> Node:
    if name == FIELD:
        return FieldNode(setup)
    if name == MAIN:
        return MainNode(setup)
    return CommsNode(next(area for area in setup.scenario.layout.areas if comms_name(area) == name), setup)


class Driver(Gate):
    """Take the node's messages after each input."""

    node: Node

    def __init__(self, name: str, setup: Setup, record: Callable[[tuple[int, int, str, bytes]], object]) -> None:
        super().__init__(make_node(name, replace(setup)), record)

    def finish(self, job: Job, result: Any) -> None:
        """Jobs finish in the order in which they were given."""
        self.note_input(self.node.agenda.now_ms, JOB, b"")
        job.done(result)

    def intervene(self, now_ms: int, what: Intervention) -> Verdict:
        self.note_input(now_ms, PERSON, msgspec.msgpack.encode(what))
        if isinstance(what, NewSpeed):
            self.node.setup.speed = what.speed
        return self.node.intervene(now_ms, what)

    def replay(self, given: Input) -> None:
        """Raises DiffersError, unless the node has so far done as it did then."""
        sent_crc, now_ms, source, data = given
        if sent_crc != self.sent_crc:
            raise DiffersError("it now sends other messages")
        if source == TIMER:
            self.wake(now_ms)
        elif source == JOB:
            if not self.node.outbox.jobs:
                raise DiffersError("it no longer makes a plan")
            job = self.node.outbox.jobs.pop(0)
            self.finish(job, job.work())
        elif source == PERSON:
            self.intervene(now_ms, msgspec.msgpack.decode(data, type=Intervention))
        elif source != END:
            self.receive(now_ms, source, data)
