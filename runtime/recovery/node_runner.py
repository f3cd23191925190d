"""The only way in to a node, for a run and for its replay alike."""

from collections.abc import Callable
from typing import Any

import msgspec

from blockpost.ext.kernel.input_recorder import TIMER, InputRecorder
from blockpost.nodes.base.interventions import Intervention, InterventionResult, NewSpeed, Restarted
from blockpost.nodes.base.node import Job, Node
from blockpost.nodes.base.wiring import FIELD, MAIN, comms_name
from blockpost.nodes.comms.node import CommsNode
from blockpost.nodes.field.node import FieldNode
from blockpost.nodes.main.node import MainNode
from blockpost.runtime.config import RunConfig
from blockpost.runtime.faults.scripted_keypad import ScriptedKeypad
from blockpost.runtime.recovery.recording import END, JOB, NOT_PEERS, PERSON, Input, Origin


class DiffersError(Exception):
    """A node that is given its recorded input does not do what it did then."""


def _make_node(name: str, config: RunConfig, origin: Origin) -> Node:
    if name == FIELD:
        return FieldNode(config.for_field())
    if name == MAIN:
        return MainNode(config.for_main(origin.carryover))
    area = next(area for area in config.scenario.layout.areas if comms_name(area) == name)
    return CommsNode(config.for_comms(area))


class NodeRunner(InputRecorder):
    """The caller has to take the node's messages after each input."""

    node: Node

    def __init__(
        self, name: str, config: RunConfig, origin: Origin, record: Callable[[tuple[int, int, str, bytes]], object]
    ) -> None:
        self.config, self.origin, node = config, origin, _make_node(name, config, origin)
        self._start_ms = node.timers.now_ms
        self._keypad = ScriptedKeypad(node, config.scenario.disturbances.keypad if name == MAIN else ())
        super().__init__(node, record, self._keypad.timers)

    @property
    def has_run(self) -> bool:
        return self.node.timers.now_ms > self._start_ms

    def finish(self, job: Job, result: Any) -> None:
        """Jobs finish in the order in which they were given."""
        self.note_input(self.node.timers.now_ms, JOB, b"")
        job.done(result)

    def intervene(self, now_ms: int, what: Intervention) -> InterventionResult:
        self.note_input(now_ms, PERSON, msgspec.msgpack.encode(what))
        if isinstance(what, NewSpeed):
            self.node.pacing.speed = what.speed
        result = self.node.intervene(now_ms, what)
        if isinstance(what, Restarted):
            self._keypad.restart(now_ms, what.is_cold)
        return result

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

    def rerun(self, given: Input) -> None:
        """Gives the node an input that another release recorded. Its timers and its plans are its own."""
        while (due_ms := self.due_ms()) <= given.now_ms and due_ms < self.node.end_ms:
            self.wake(due_ms)
            self._do_jobs()
        if given.source == PERSON:
            self.intervene(given.now_ms, msgspec.msgpack.decode(given.data, type=Intervention))
        elif given.source not in NOT_PEERS:
            self.receive(given.now_ms, given.source, given.data)
        self._do_jobs()

    def _do_jobs(self) -> None:
        self.take_messages()
        while self.node.outbox.jobs:
            job = self.node.outbox.jobs.pop(0)
            self.finish(job, job.work())
            self.take_messages()
