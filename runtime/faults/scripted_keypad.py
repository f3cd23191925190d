"""Types a scenario's keypad lines into main, each at its time. Until then, main knows nothing of a line."""

from collections.abc import Iterable
from functools import partial

from blockpost.nodes.base.interventions import KeypadLine
from blockpost.nodes.base.node import Node, TimerQueue
from blockpost.topology.model.disturbances import ScriptedLine


class ScriptedKeypad:
    """The lines follow from the scenario and the time, so they are not recorded: a replay types them again."""

    def __init__(self, node: Node, lines: Iterable[ScriptedLine]) -> None:
        self._node = node
        self.timers = TimerQueue(node.timers.now_ms)
        self._pending = [self.timers.at(line.at_ms, partial(self._type, line.text)) for line in lines]

    def restart(self, now_ms: int, is_cold: bool) -> None:
        """Lines that fell due while main was dead are typed now. After a cold start they are dropped instead."""
        for timer in self._pending:
            if is_cold and timer.at_ms < now_ms:
                timer.cancel()
        if self.timers.run(now_ms):
            self._node.wake(now_ms)

    def _type(self, text: str) -> None:
        self._node.intervene(self.timers.now_ms, KeypadLine(text))
