"""Display control: which number shows in which berth.

A berth is a station track, or a section at whose end a signal stands. A number shows in one berth at a
time: that of its head, or the last one that its head was in.
"""

from blockpost.topology.model.layout import Layout


class Display:
    def __init__(self, layout: Layout) -> None:
        self._layout, self._berths = layout, layout.berths()
        self.shown: dict[str, str] = {}  # number -> berth; the numbers in one berth are in order of arrival

    def head_in(self, number: str, section: int) -> list[tuple[str, str, str]]:
        berth = self._layout.sections[section].id
        if section not in self._berths or self.shown.get(number) == berth:
            return []
        operation = "step" if self.shown.pop(number, None) else "interpose"
        self.shown[number] = berth
        return [(operation, number, berth)]

    def cancel(self, number: str) -> list[tuple[str, str, str]]:
        return [("cancel", number, self.shown.pop(number))] if number in self.shown else []

    def renumber(self, old: str, new: str) -> list[tuple[str, str, str]]:
        if old not in self.shown:
            return []
        self.shown = {new if number == old else number: berth for number, berth in self.shown.items()}
        return [("cancel", old, self.shown[new]), ("interpose", new, self.shown[new])]
