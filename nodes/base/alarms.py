"""A node's standing alarms. A condition raises one alarm however long it lasts, and clears it when it ends."""

from collections.abc import Callable

from blockpost.protocol import bus

Conditions = dict[tuple[str, str], str]  # (kind, subject) -> text


def restart_notice(node: str, is_cold: bool) -> list[bus.Alarm]:
    """Raised and cleared at once, so that it waits only to be acknowledged."""
    text = f"{node} has been restarted" + ", and has lost its store" * is_cold
    return [bus.Alarm("node-restarted", node, text, is_cleared) for is_cleared in (False, True)]


class Alarms:
    def __init__(self, publish: Callable[[bus.Alarm], None]) -> None:
        self._publish = publish
        self.standing: Conditions = {}

    def repeat(self) -> None:
        for (kind, subject), text in self.standing.items():
            self._publish(bus.Alarm(kind, subject, text))

    def update(self, conditions: Conditions) -> None:
        """Takes every condition that holds now."""
        for kind, subject in [key for key in self.standing if key not in conditions]:
            self._publish(bus.Alarm(kind, subject, self.standing.pop((kind, subject)), is_cleared=True))
        for (kind, subject), text in conditions.items():
            if (kind, subject) not in self.standing:
                self.standing[kind, subject] = text
                self._publish(bus.Alarm(kind, subject, text))
