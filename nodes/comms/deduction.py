"""The steps that are not certain at once: those that have to wait for more evidence, or be asked about.

One rule covers unlocked points, trains on sight, overruns and faulty detection. A number moves once the
section under its head has cleared, to the one neighbour that is occupied and could have taken it. With
several such neighbours the tracker asks. With none, the number stays where it was last seen.
"""

from blockpost.ext.tracking import UNKNOWN
from blockpost.nodes.base.dynamics import ON_SIGHT_MPS
from blockpost.nodes.comms.platforms import SharedPlatforms
from blockpost.nodes.comms.questions import Questions
from blockpost.nodes.comms.table import Berth, TrainTable
from blockpost.topology.model.infrastructure import Rules
from blockpost.topology.model.layout import SignalKind

BRIEF_MS = 10_000  # an occupation this short, with the train still behind it, was a flicker
SUSPECT_FOR_MS = 120_000  # after a false occupation, a section alone moves no number
MOST_SECTIONS_MISSED = 2


class Deduction:
    def __init__(self, table: TrainTable, rules: Rules, questions: Questions, platforms: SharedPlatforms) -> None:
        self._table, self._ports, self._questions, self._platforms = table, table.ports, questions, platforms
        self._is_permissive = rules.permissive
        self.ways: dict[int, int] = {}  # port by which a route or block is set -> its way out, if known
        self.ways_then: dict[int, dict[int, int]] = {}  # those into a section when it became unexplained
        self.suspect_until: dict[int, int] = {}
        self.blind: dict[int, str] = {}  # section -> the train that it missed
        self.unseen_since: dict[str, int] = {}  # trains whose last section shows clear
        self.left_over: set[int] = set()  # still occupied after their train has gone on
        self._may_have_turned: set[str] = set()
        self._head_since: dict[str, int] = {}

    @property
    def _now_ms(self) -> int:
        return self._table.update.stamp_ms

    def set_way(self, port: int, is_set: bool, way_out: int = UNKNOWN) -> None:
        self.ways.pop(port, None)
        if is_set:
            self._platforms.calling_on.discard(port)
            self.ways[port] = way_out
        self._table.core.set_way(port, is_set, way_out)
        if not is_set or (section := self._ports.section.get(port)) is None:
            return
        # The interlocking, which a blind section does not fool, has found the section empty.
        if section not in self._table.occupied_since:
            self._table.reported.proved_empty(section)
        if self.unseen_since:
            for number in self._table.trains_in(section):
                if number in self.unseen_since:
                    self._push_on(number)

    def occupy(self, section: int) -> bool:
        """Whether the occupation is explained. May be called again, when there is more to go on."""
        table = self._table
        table.occupied_since.setdefault(section, self._now_ms)
        self.blind.pop(section, None)
        if self._is_permissive:
            self._pull_forward(section)
        before = table.trains_in(section) if self.unseen_since else []
        if before and not self._platforms.calling_on.isdisjoint(self._ports.of[section]):
            # The platform was never empty, so it has been mended, and the train that is called on may still be outside.
            for unseen in before:
                self.forget(unseen)
                self._questions.close(unseen)
                table.confirm(unseen, section)
            return True
        number = None if section in self.suspect_until else table.detect(section, True)[0]
        if number is not None:
            self._stepped(number, section, before)
        elif before and len(self.unseen_since) > 1:  # any of them may have come back into sight
            for unseen in [*self.unseen_since]:
                self.lose(unseen, [section])
        elif before:
            if self.unseen_since.pop(before[0], None) is not None:
                table.confirm(before[0], section)
        else:
            claimants = [n for n in self.unseen_since if self._reachable(self._ends(n), MOST_SECTIONS_MISSED)]
            for unseen in claimants:
                if len(claimants) == 1:
                    self._follow(unseen)
                else:
                    self.lose(unseen, [section])
        if number is not None or not table.is_unexplained(section):
            return True
        self.ways_then[section] = {port: self.ways[port] for port in self._ports.of[section] if port in self.ways}
        return False

    def _stepped(self, number: str, section: int, unseen_there: list[str]) -> None:
        table = self._table
        self._may_have_turned.discard(number)
        if self._is_permissive and len(berths := table.berths(number)) > 1:
            self._doubt_order(number, berths[-2][0], section)
        was_unseen = self.unseen_since.pop(number, None) is not None
        number = table.publish_step(number)
        if was_unseen:
            self.blind.update((s, number) for s, _, _ in table.berths(number)[:-1] if s not in table.occupied_since)
            table.put(number, [berth for berth in table.berths(number) if berth[0] in table.occupied_since])
            self._questions.close(number)
        for other in unseen_there:
            self._push_on(other)
        self._platforms.time_ending(number, section)

    def clear(self, section: int) -> None:
        table = self._table
        was_unexplained, since_ms = table.is_unexplained(section), table.occupied_since.pop(section)
        was_left_over = section in self.left_over
        self.left_over.discard(section)
        self._questions.empty.discard(section)
        self.ways_then.pop(section, None)
        if section in self.suspect_until:  # a real train may have hidden the flickering
            self.suspect_until[section] = max(self.suspect_until[section], self._now_ms + 2 * BRIEF_MS)
        is_brief = self._now_ms - since_ms < BRIEF_MS
        if self._platforms.are_in_use:
            self._platforms.cleared(section, is_brief)
        if section in self._ports.buffer_stop:
            self._turn_at_buffer_stop(section)
        _, headless, left = table.detect(section, False)
        self.left_over.update(behind for behind in left if table.is_unexplained(behind))
        for number in headless:
            self._head_cleared(number, is_brief)
        if was_unexplained and not self._questions.open and not (was_left_over and self._is_permissive):
            onward = [other for other in self._ports.neighbours(section) if table.is_unexplained(other)]
            if onward and section not in self.suspect_until:
                self._questions.who_is_in(onward)  # something is moving, and no number with it
            else:
                self.suspect_until[section] = self._now_ms + SUSPECT_FOR_MS

    def _turn_at_buffer_stop(self, section: int) -> None:
        """A train that is booked to reverse has not been stabled, so it is hidden or has gone back the way it came."""
        table, port = self._table, self._ports.buffer_stop[section]
        for number in table.trains_in(section):
            (_, rear, front), *ahead = table.berths(number)
            is_reversing = table.terminations.reverses_at(number, table.layout.sections[section].station)
            if is_reversing and front == port and not ahead:
                table.put(number, [(section, front, rear)])

    def _head_cleared(self, number: str, is_brief: bool) -> None:
        table = self._table
        *rest, (section, _, front) = berths = table.berths(number)
        behind = [berth for berth in rest if berth[0] in table.occupied_since]
        if behind != rest:  # blind sections, which will never be seen to clear
            table.put(number, [*behind, berths[-1]])
        if (way_in := self._called_on(number)) is not None and not behind:
            was_unexplained = table.is_unexplained(platform := self._ports.section[way_in])
            self.advance(number, way_in)
            if was_unexplained:
                self.ask_after_partners(number, platform)
        elif self._platforms.ends_in(number, section) and not (behind and is_brief):
            table.remove(number, is_gone=True)
        elif behind and not is_brief and self._is_permissive and self._ports.leads_out(front):
            self._send_out(number, front)
        elif behind and (is_brief or not (self._may_share(behind[-1][0]) and self._reachable(self._ends(number), 0))):
            # The section was never really entered, or the train has reversed out of it.
            number = table.put(number if is_brief else table.turned(number, front), behind)
            if is_brief and not table.layout.sections[section].station:
                self.suspect_until[section] = self._now_ms + SUSPECT_FOR_MS
            self._may_have_turned.add(number)
        else:
            self.unseen_since[number] = self._now_ms
            self._follow(number)

    def _called_on(self, number: str) -> int | None:
        """The port by which a call-on takes the train from its head's section into an occupied platform."""
        if not (calling_on := self._platforms.calling_on):
            return None
        return next((port ^ 1 for end in self._ends(number) for port in end if port ^ 1 in calling_on), None)

    def _ends(self, number: str) -> list[list[int]]:
        """The ports by which the train may have left its head's section: forwards, and then backwards."""
        *behind, (section, rear, front) = self._table.berths(number)
        if front != UNKNOWN:
            ahead = [front]
        elif rear != UNKNOWN:
            ahead = list(dict.fromkeys(passage.way_out for passage in self._ports.passages[rear]))
        else:
            return [self._ports.of[section]]
        could_turn = self._table.layout.sections[section].station or number in self._may_have_turned
        back = [rear] if rear != UNKNOWN else [port for port in self._ports.of[section] if port != front]
        return [ahead, back] if could_turn and not behind else [ahead]

    def _reachable(self, ends: list[list[int]], most_missed: int) -> list[tuple[int, list[int]]]:
        """The nearest occupied sections that a train could have gone on to: the way in, and the clear ones between."""
        table, ports = self._table, self._ports
        level: list[tuple[int, list[int]]] = [(port ^ 1, []) for end in ends for port in end]
        for _ in range(most_missed + 1):
            level = [(way_in, missed) for way_in, missed in level if way_in in ports.section]
            found = {
                ports.section[way_in]: (way_in, missed) for way_in, missed in level if self._has_room(way_in, ends)
            }
            if found:
                # A reported signal at stop counts against a way, but not if there is no other.
                likely = [way for way in found.values() if not self._is_behind_stop_signal(way[0])]
                return likely or list(found.values())
            level = [
                (passage.way_out ^ 1, [*missed, passage.section])
                for way_in, missed in level
                if ports.section[way_in] not in table.occupied_since
                for passage in ports.passages[way_in]
            ]
        return []

    def _may_share(self, section: int) -> bool:
        return self._is_permissive and section in self._ports.open_line

    def _has_room(self, way_in: int, ends: list[list[int]]) -> bool:
        section = self._ports.section[way_in]
        may_share = self._may_share(section) and way_in ^ 1 in ends[0]
        return section in self._table.occupied_since if may_share else self._table.is_unexplained(section)

    def _is_behind_stop_signal(self, way_in: int) -> bool:
        signal = self._ports.signal.get(way_in)
        is_reported = signal is not None and self._table.layout.signals[signal].kind is not SignalKind.HAND
        return is_reported and way_in not in self.ways

    def _follow(self, number: str) -> None:
        """Looks for a train whose head's section shows clear."""
        table, ports = self._table, self._ports
        ends = self._ends(number)
        found = self._reachable(ends, 0)
        exits = [port for end in ends for port in end if ports.leads_out(port)]
        if not found and exits:
            self._send_out(number, exits[0])
            return
        found = found or self._reachable(ends, MOST_SECTIONS_MISSED)
        candidates = [ports.section[way_in] for way_in, _ in found]
        # Long out of sight, it may be standing in a blind section while something else is shunted next to it.
        is_doubtful = self.unseen_since[number] < self._now_ms and not ports.hand_worked.isdisjoint(candidates)
        if len(found) == 1 and not is_doubtful:
            way_in, missed = found[0]
            if not missed and self.unseen_since[number] < self._now_ms:
                self.blind[table.berths(number)[-1][0]] = number
            self.blind.update(dict.fromkeys(missed, number))
            if self._is_permissive:
                self._doubt_order(number, table.berths(number)[-1][0], candidates[0])
            self._questions.close(number)
            self.forget(number)
            for section in missed:
                number = table.reach(number, section)
            self.advance(number, way_in)
        elif found:
            self.lose(number, candidates)
        elif edges := [
            ports.section[port ^ 1]
            for port in ends[0]
            if any(ports.leads_out(passage.way_out) for passage in ports.passages.get(port ^ 1, ()))
        ]:
            # It may leave the area without being seen again, and its number must not wait for another train.
            self.blind.update(dict.fromkeys(edges[: len(ends[0]) == 1], number))
            self.lose(number, [table.berths(number)[-1][0], *edges])
        elif len(onward := [port ^ 1 for port in ends[0] if port ^ 1 in self.ways]) == 1:
            self._assume_arrival(number, onward[0])

    def _assume_arrival(self, number: str, way_in: int) -> None:
        """It has left a throat for a station track that does not show it, and may stay or turn there."""
        if self._table.layout.sections[section := self._ports.section[way_in]].station:
            self.blind[section] = number
            self.advance(number, way_in)

    def advance(self, number: str, way_in: int) -> None:
        """Moves a train on by a port, and through whatever its head must have reached since."""
        table, ports = self._table, self._ports
        self.forget(number)
        self._platforms.make_room(way_in)
        berths: list[Berth] = []
        while not berths or self._leads_on(berths, way_in):
            section = ports.section[way_in]
            way_out = self.ways_then.get(section, {}).get(way_in, UNKNOWN)
            berths.append((section, way_in, ports.way_out(way_in) if way_out == UNKNOWN else way_out))
            self.left_over.discard(section)
            way_in = berths[-1][2] ^ 1
        number = table.put(number, berths)
        if self._is_permissive:
            self._head_since[number] = self._now_ms
        if berths[-1][0] not in table.occupied_since:
            self._out_of_sight(number, berths[-1][0])
        self._platforms.time_ending(number, berths[-1][0])

    def ask_after_partners(self, number: str, section: int) -> None:
        """One number explains a platform, so another train there would otherwise never be missed."""
        for partner in self._platforms.missing_partners(number, section):
            self._questions.where_is(partner, [section])

    def overran(self, number: str, way_in: int) -> None:
        """A train has passed a signal at stop, so no route need be set for its number to step."""
        table, section, berths = self._table, self._ports.section[way_in], self._table.berths(number)
        is_sure = number not in self.unseen_since and section not in self.suspect_until
        if is_sure and table.is_unexplained(section) and berths[-1][2] == way_in ^ 1:
            table.put(number, [*berths, (section, way_in, self._ports.way_out(way_in))])

    def _leads_on(self, berths: list[Berth], way_in: int) -> bool:
        """Whether the next section was entered in its turn, by a way that was open."""
        table, section = self._table, self._ports.section.get(way_in)
        if section is None or not table.is_unexplained(section) or section in self.suspect_until:
            return False
        is_open = way_in not in self._ports.signal or way_in in self.ways_then.get(section, ())
        is_later = table.occupied_since[section] >= table.occupied_since.get(berths[-1][0], 0)
        return is_open and is_later and all(section != berth[0] for berth in berths)

    def _out_of_sight(self, number: str, section: int) -> None:
        """A section takes one train at a time, so any that was last seen there has gone somewhere unknown."""
        for other in self._table.trains_in(section):
            if other != number and not self._platforms.is_booked(other, section):
                self.lose(other, [])
        self.unseen_since[number] = self._now_ms

    def _push_on(self, number: str) -> None:
        """The section where a train was last seen has gone to another, so the train is further on."""
        section, _, front = self._table.berths(number)[-1]
        could_turn = self._table.layout.sections[section].station or number in self._may_have_turned
        onward = self._ports.section.get(front ^ 1) if front != UNKNOWN else None
        if onward is None or could_turn or onward in self._table.occupied_since or onward in self._ports.hand_worked:
            self.lose(number, [])
        else:
            self.blind[onward] = number
            self.advance(number, front ^ 1)

    def place(self, number: str, sections: list[int]) -> None:
        """On the dispatcher's word, or from a full status. Its direction shows when it next moves."""
        self.forget(number)
        self.left_over.difference_update(sections)
        known = {berth[0]: berth for berth in self._table.berths(number)}
        is_same = list(known) == sections
        self._table.reported.found(number, sections)
        if sections[-1] not in known:
            self._platforms.forget_order(sections[-1])
        number = self._table.put(number, [known[s] if is_same else (s, UNKNOWN, UNKNOWN) for s in sections])
        if sections[-1] in known:  # nothing has stepped, but main may have lost sight of it
            self._table.update.queued.append((number, self._table.layout.sections[sections[-1]].id))
        if sections[-1] not in self._table.occupied_since:
            self._out_of_sight(number, sections[-1])
            self.blind[sections[-1]] = number
        for own in self._table.trains_in(sections[-1]):
            self._platforms.time_ending(own, sections[-1])

    def renumber(self, old: str, new: str, tell: bool = True) -> None:
        if old in self.unseen_since:
            self.unseen_since[new] = self.unseen_since[old]
        if old in self._may_have_turned:
            self._may_have_turned.add(new)
        self.forget(old)
        self._table.renumber(old, new, tell)

    def lose(self, number: str, candidates: list[int]) -> None:
        self.drop(number)
        self._questions.where_is(number, candidates)

    def drop(self, number: str, is_gone: bool = False) -> None:
        self.forget(number)
        self._table.remove(number, is_gone)

    def _send_out(self, number: str, port: int) -> None:
        self.forget(number)
        self._table.remove(number, is_gone=port in self._ports.boundaries, out_by=port)

    def forget(self, number: str) -> None:
        """Whatever doubt there was about where a train is."""
        self.unseen_since.pop(number, None)
        self._may_have_turned.discard(number)
        self._head_since.pop(number, None)

    # The open line as a queue, where trains may follow each other on sight.

    def _line_behind(self, way_in: int) -> list[tuple[int, int]]:
        """The open line that leads to a port, nearest first: each section, with its port towards that one."""
        ports, behind = self._ports, list[tuple[int, int]]()
        while (section := ports.section.get(way_in ^ 1)) in ports.open_line and section is not None:
            if behind and section == behind[0][0]:
                break
            behind.append((section, way_in ^ 1))
            way_in = ports.way_out(way_in ^ 1)
        return behind

    def _pull_forward(self, section: int) -> None:
        """A train comes out of a section that another's number has left. It is the next one on that line."""
        table, ports = self._table, self._ports
        for way_in in ports.of[section] if self.left_over else ():
            if ports.section.get(way_in ^ 1) not in self.left_over or self._is_behind_stop_signal(way_in):
                continue
            for behind, front in (line := self._line_behind(way_in)):
                for number in table.trains_in(behind):
                    if table.berths(number)[-1][::2] == (behind, front):
                        last, last_front = line[0]
                        self.left_over.discard(last)
                        table.unsure.add(number)
                        table.put(number, [(last, ports.way_out(last_front), last_front)])
                        table.unsure.discard(number)
                        return

    def _doubt_order(self, number: str, leaving: int, entering: int) -> None:
        """Given time, a train can cross a whole occupied block unseen, and the one behind be taken for it."""
        table, ports = self._table, self._ports
        since_ms, self._head_since[number] = self._head_since.get(number, self._now_ms), self._now_ms
        if entering not in ports.open_line or leaving not in ports.open_line:
            return
        way_in = next((port for port in ports.of[entering] if ports.section.get(port ^ 1) == leaving), None)
        if way_in is None or self._now_ms - since_ms < ports.length_m[entering] / ON_SIGHT_MPS * 1000:
            return
        line = self._line_behind(way_in)
        if any(other != number for section, _ in line[:2] for other in table.trains_in(section)):
            table.unsure.update(other for section, _ in line for other in table.trains_in(section))
