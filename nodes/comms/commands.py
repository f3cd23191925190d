"""Checks commands from the bus, turns them into telegrams, and repeats each until the field answers."""

from collections import OrderedDict
from collections.abc import Callable
from functools import partial

from blockpost.nodes.node import Agenda, Setup
from blockpost.nodes.wiring import AreaTable
from blockpost.protocol import bus, telegram

MOST_UNANSWERED = 1000
COMMANDS_REMEMBERED = 4096
_REPEAT_AFTER_CYCLES = 4
_LATEST_STAMP_MS = 2**32 - 1


class Commands:
    def __init__(
        self,
        table: AreaTable,
        setup: Setup,
        agenda: Agenda,
        transmit: Callable[[telegram.Body], None],
        answer: Callable[[str, bus.Outcome], None],
    ) -> None:
        self._agenda, self._transmit, self._answer = agenda, transmit, answer
        self._repeat_ms = _REPEAT_AFTER_CYCLES * setup.scenario.equipment.cycle_ms + setup.lag_ms
        self._elements = {(element.kind, element.id): number for number, element in enumerate(table.elements)}
        self._seen: OrderedDict[tuple[str, int], None] = OrderedDict()
        self._unanswered: dict[int, tuple[str, int]] = {}  # id on the link -> sender and its id
        self._issued = 0

    def is_fresh(self, peer: str, command: bus.Command) -> bool:
        """False for a command that has come before or has expired; the latter is answered."""
        if (peer, command.id) in self._seen:
            return False
        self._seen[peer, command.id] = None
        if len(self._seen) > COMMANDS_REMEMBERED:
            self._seen.popitem(last=False)
        if self._agenda.now_ms > command.expires_ms:
            self._answer(peer, bus.Outcome(command.id, False, "the command has expired"))
            return False
        return True

    def submit(self, peer: str, command: bus.Command) -> None:
        verb = telegram.Verb[command.verb.upper()]
        kind = telegram.TARGETS[verb]
        if (kind, command.target) not in self._elements:
            self._answer(peer, bus.Outcome(command.id, False, f"this area has no {kind} {command.target:.100}"))
        elif len(self._unanswered) >= MOST_UNANSWERED:
            self._answer(peer, bus.Outcome(command.id, False, f"{MOST_UNANSWERED} commands are already waiting"))
        else:
            self._issued += 1
            self._unanswered[self._issued] = (peer, command.id)
            start_ms, expires_ms = (min(at_ms, _LATEST_STAMP_MS) for at_ms in (command.start_ms, command.expires_ms))
            self._send(telegram.Command(self._issued, verb, self._elements[kind, command.target], start_ms, expires_ms))

    def replied(self, reply: telegram.Reply) -> None:
        if reply.id in self._unanswered:
            peer, identifier = self._unanswered.pop(reply.id)
            self._answer(peer, bus.Outcome(identifier, reply.accepted, reply.reason))

    def _send(self, command: telegram.Command) -> None:
        if command.id not in self._unanswered:
            return
        if self._agenda.now_ms > command.expires_ms:
            self.replied(telegram.Reply(command.id, False, "the field did not answer in time"))
            return
        self._transmit(command)
        self._agenda.after(self._repeat_ms, partial(self._send, command))
