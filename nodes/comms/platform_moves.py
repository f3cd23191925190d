"""Moves numbers into, out of and within a platform that holds several trains, where no section shows the move."""

from blockpost.nodes.comms.deduction import Deduction
from blockpost.nodes.comms.platforms import SharedPlatforms
from blockpost.nodes.comms.questions import Questions
from blockpost.nodes.comms.table import TrainTable


class PlatformMoves:
    def __init__(
        self, table: TrainTable, platforms: SharedPlatforms, deduction: Deduction, questions: Questions
    ) -> None:
        self._table, self._ports, self._platforms = table, table.ports, platforms
        self._deduction, self._questions = deduction, questions

    def before_occupation(self, section: int) -> None:
        """Gets the right number ready to step, in case a train is coming out of a platform."""
        if self._platforms.are_in_use:
            self._confirm_leaver(section)
            self._choose_leaver(section)

    def _confirm_leaver(self, section: int) -> None:
        """A suspect section moves no number, and a shared platform behind it never clears. The next section decides."""
        table, ports = self._table, self._ports
        for way_in in ports.of[section]:
            suspect = ports.section.get(way_in ^ 1, -1)
            if (
                way_in not in self._deduction.ways
                or suspect not in self._deduction.suspect_until
                or not table.is_unexplained(suspect)
            ):
                continue
            for port, way_out in self._deduction.ways_then.get(suspect, {}).items():
                platform = ports.section.get(port ^ 1, -1)
                if way_out == way_in ^ 1 and (number := self._leaver(platform, port ^ 1)):
                    table.put(number, [(platform, ports.way_out(port ^ 1), port ^ 1), (suspect, port, way_out)])

    def _choose_leaver(self, section: int) -> None:
        """Only the nearest train can come out of a platform. If that one was to end there, it has done so."""
        for way_in in self._ports.of[section]:
            platform = self._ports.section.get(way_in ^ 1)
            if platform is None or way_in not in self._deduction.ways:
                continue
            if self._platforms.is_order_in_doubt(platform, way_in ^ 1, self._questions.open):
                for number in self._table.trains_in(platform):
                    self._deduction.lose(number, [platform, section])
            if not self._platforms.is_shared(platform):
                continue
            self._platforms.put_first(platform, way_in ^ 1)
            for number in self._table.trains_in(platform)[:-1]:
                if section in self._deduction.suspect_until or not self._platforms.ends_in(number, platform):
                    break
                self._deduction.drop(number, is_gone=True)

    def route_entered(self, way_in: int) -> None:
        """If the first section of a route out of a shared platform has missed a train, nothing else will show it go."""
        table, platform = self._table, self._ports.section.get(way_in ^ 1, -1)
        if self._ports.section[way_in] not in table.occupied_since and (number := self._leaver(platform, way_in ^ 1)):
            self._deduction.blind[self._ports.section[way_in]] = number
            self._deduction.advance(number, way_in)

    def _leaver(self, platform: int, port: int) -> str | None:
        """The train that will be the next to leave a platform by a port, if that is shared."""
        if not self._platforms.is_shared(platform):
            return None
        self._platforms.put_first(platform, port)
        standing = (n for n in self._table.trains_in(platform) if self._table.berths(n)[-1][0] == platform)
        return next((number for number in standing if not self._platforms.ends_in(number, platform)), None)

    def detach(self, number: str, way_in: int) -> None:
        """The field has named a portion, which stands in a platform as if it had come in by a port."""
        table, section = self._table, self._ports.section[way_in]
        if self._platforms.is_shown(number, section):
            return
        was_unexplained = table.is_unexplained(section)
        self._platforms.calling_on.discard(way_in)
        if table.update.stamp_ms > table.reported.found_ms:
            table.reported.cleared(section)  # it was not there at a cold start, or it would have been named then
        else:
            table.reported.found(number, [section])
        self._deduction.advance(number, way_in)
        for other in table.trains_in(section):
            if other != number and not self._platforms.is_joiner(other, section):
                self._platforms.time_ending(other, section)
        if was_unexplained:
            self._deduction.ask_after_partners(number, section)

    def call_on_used(self, ways_in: list[int]) -> None:
        """A call-on has been released, so its train is in the platform, even if a faulty section hid that."""
        table, ports, way_in = self._table, self._ports, ways_in[-1]
        for port in reversed(ways_in):
            behind = ports.section.get(port ^ 1)
            for number in [] if behind is None else table.trains_in(behind):
                berths = table.berths(number)
                if berths[-1][0] != behind or (port == ways_in[0] and number not in self._deduction.unseen_since):
                    continue  # it is the next train, waiting at the signal
                self._platforms.make_room(way_in)
                self._deduction.forget(number)
                self._questions.close(number)
                tail = [berth for berth in berths if berth[0] in table.occupied_since and port == way_in]
                number = table.put(number, [*tail, (ports.section[way_in], way_in, ports.way_out(way_in))])
                self._platforms.time_ending(number, ports.section[way_in])
                return

    def end(self, number: str, section: int) -> None:
        """By now the train has joined another, or has been stabled beside one."""
        if self._platforms.is_shared(section) and number in self._table.trains_in(section):
            self._deduction.drop(number, is_gone=True)
