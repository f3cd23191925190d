"""Train tracking: the steps that are certain, at constant cost. What is not certain is reported, never guessed.

Sections meet at joints. Each side of a joint is a *port*, numbered so that `port ^ 1` is the other
side. A *passage* is one way through a section, from port to port, with the points positions it needs.
A train is a row of *berths*, tail to head, and a section is a queue of trains.

When a section becomes occupied, a number steps into it only if exactly one train can have come: one
with a way set into the section, or with its head at a joint that has no signal, and that has had the
time to get there. When a section clears, its trains have left it and all behind it.

Invariant: a change costs work in proportion to its own section's passages and trains, whatever the
size of the layout.
"""

cimport cython
from libc.stdint cimport int64_t
from libcpp.algorithm cimport reverse
from libcpp.vector cimport vector

cdef extern from *:
    """
    #if defined(__GNUC__)
    /* Without the empty asm, GCC takes a function that only prefetches for one with no effect, and drops it. */
    #define prefetch(address) do { __builtin_prefetch(address); __asm__ __volatile__(""); } while (0)
    #else
    #define prefetch(address) ((void)(address))
    #endif
    """
    void prefetch(const void* address) noexcept nogil

cdef enum:
    NONE = -1
    LINKS = 6  # from a section to the berths of the train behind it
    LEAD = 4  # changes, between fetching one link and the next

cdef enum Kind:
    STEPPED
    UNEXPLAINED  # the section is occupied, and no number has moved
    LEFT
    WENT_OUT  # it has left its only section, towards the edge of the area
    HEAD_CLEARED  # the section under the head is clear; the train stays in it until the caller decides

cdef enum Evidence:
    NO_EVIDENCE
    HEAD_AT_JOINT
    WAY_IS_SET

UNKNOWN = NONE
EVENT_STEPPED, EVENT_UNEXPLAINED, EVENT_LEFT = STEPPED, UNEXPLAINED, LEFT
EVENT_WENT_OUT, EVENT_HEAD_CLEARED = WENT_OUT, HEAD_CLEARED

cdef struct Passage:
    int way_in, way_out, least_ms, first_need, last_need

cdef struct Need:
    int points, position

cdef struct Port:
    int section
    int waiting  # the next train from outside the area, or from a siding
    int set_to  # the port that the way set in by this one leads out by
    bint is_set, is_signalled

cdef struct Section:
    int first_passage, last_passage
    int train  # the first in the queue

cdef struct Berth:
    int section, rear, front  # a port is NONE where it is not known

cdef struct Train:
    vector[Berth] berths
    int64_t not_before_ms  # the head cannot reach the end of its section sooner
    int64_t appeared_ms

cdef struct Event:
    int kind, train, section


@cython.final
cdef class Tracker:
    """Trains are small integers of the caller's choosing. Events are (kind, train, section)."""

    cdef vector[Section] sections
    cdef vector[vector[int]] followers  # the rest of each queue; seldom used, so kept out of the way
    cdef vector[Passage] passages
    cdef vector[Need] needs
    cdef vector[Port] ports
    cdef vector[int] positions
    cdef vector[Train] trains
    cdef vector[Event] events
    cdef size_t following  # how many trains `followers` holds

    def __init__(self, size_t sections, size_t points, size_t joints, passages, signalled):
        """`passages` lists (section, port in, port out, least time in ms, [(points, position), ...])."""
        self.sections.assign(sections, Section(0, 0, NONE))
        self.followers.resize(sections)
        self.positions.assign(points, <int>NONE)
        self.ports.assign(2 * joints, Port(NONE, NONE, NONE, False, False))
        cdef Section* section
        cdef int first
        for index, way_in, way_out, least_ms, needs in sorted(passages):
            first = self.needs.size()
            for needed, position in needs:
                self.set_points(needed, NONE)
                self.needs.push_back(Need(needed, position))
            section = self.section(index)
            if section.last_passage == 0:
                section.first_passage = self.passages.size()
            self.passages.push_back(Passage(way_in, way_out, least_ms, first, self.needs.size()))
            section.last_passage = self.passages.size()
            self.port(way_in).section = index
            self.port(way_out).section = index
        for port in signalled:
            self.port(port).is_signalled = True

    # What the equipment and the neighbours say.

    def set_points(self, size_t points, int position):
        """Points whose position is UNKNOWN may lie either way."""
        if points >= self.positions.size():
            raise IndexError(points)
        self.positions[points] = position

    def set_way(self, size_t port, bint is_set, int way_out=NONE):
        """A route names its way out when it is locked, so the points need not be seen again."""
        self.port(port).is_set = is_set
        self.ports[port].set_to = way_out if is_set else NONE

    def expect(self, size_t port, int train):
        """Names the train whose head is just outside a port; UNKNOWN for none."""
        if train >= 0:
            self.enrol(train)
        self.port(port).waiting = max(train, NONE)

    def change(self, size_t section, bint is_occupied, int64_t at_ms):
        self.section(section)
        self.events.clear()
        if is_occupied:
            self.occupy(section, at_ms)
        else:
            self.clear(section)
        return [(event.kind, event.train, event.section) for event in self.events]

    @cython.boundscheck(False)
    @cython.wraparound(False)
    def change_all(self, const int[::1] sections, const unsigned char[::1] is_occupied, const int64_t[::1] at_ms):
        """Many changes at once. Returns the events as packed 32-bit integers."""
        cdef size_t count = sections.shape[0], i
        if not sections.shape[0] == is_occupied.shape[0] == at_ms.shape[0]:
            raise ValueError("the arrays must be equally long")
        for i in range(count):
            self.section(sections[i])
        self.events.clear()
        with nogil:
            for i in range(count):
                if i + LINKS * LEAD < count:
                    self.fetch_ahead(&sections[i], &is_occupied[i])
                if is_occupied[i]:
                    self.occupy(sections[i], at_ms[i])
                else:
                    self.clear(sections[i])
        return (<char*>self.events.data())[: self.events.size() * sizeof(Event)] if self.events.size() else b""

    # The table, for the caller to read and to correct.

    def trains_in(self, size_t section):
        first = self.section(section).train
        return [] if first == NONE else [first] + list(self.followers[section])

    def berths_of(self, size_t train):
        """(section, rear port, front port), from tail to head."""
        self.enrol(train)
        return [(berth.section, berth.rear, berth.front) for berth in self.trains[train].berths]

    def set_berths(self, size_t train, berths):
        """The train keeps its place in the queues that it stays in, and joins the back of the others."""
        staying = {section for section, _, _ in self.berths_of(train)}
        wanted = {section for section, _, _ in berths}
        if len(wanted) < len(berths):
            raise ValueError("a train is in each section at most once")
        for section, rear, front in berths:
            self.section(section)
            self.port(rear if rear != NONE else 0)
            self.port(front if front != NONE else 0)
        for section in staying - wanted:
            self.leave_queue(section, train)
        self.trains[train].berths.clear()
        self.trains[train].not_before_ms = 0
        for section, rear, front in berths:
            self.trains[train].berths.push_back(Berth(section, rear, front))
            if section not in staying:
                self.join_queue(section, train)

    cdef Port* port(self, size_t index) except NULL:
        if index >= self.ports.size():
            raise IndexError(index)
        return &self.ports[index]

    cdef inline Section* section(self, size_t index) except NULL:
        if index >= self.sections.size():
            raise IndexError(index)
        return &self.sections[index]

    cdef int enrol(self, size_t train) except -1:
        if train >= 1 << 24:
            raise IndexError(train)
        if train >= self.trains.size():
            self.trains.resize(train + 1)
        return 0

    cdef inline void fetch_ahead(self, const int* sections, const unsigned char* is_occupied) noexcept nogil:
        """On a large layout the time goes on waiting for memory, so later changes' data is asked for early.

        Each link of the chain is followed only once the one before has had time to arrive.
        """
        prefetch(&self.sections[sections[6 * LEAD]])
        cdef Section* section = &self.sections[sections[5 * LEAD]]
        if is_occupied[5 * LEAD]:
            prefetch(self.passages.data() + section.first_passage)
            prefetch(self.passages.data() + section.last_passage - 1)
        cdef int link, i, outside, train
        for link in range(4, 0, -1):
            if not is_occupied[link * LEAD]:
                continue
            section = &self.sections[sections[link * LEAD]]
            for i in range(section.first_passage, section.last_passage):
                outside = self.passages[i].way_in ^ 1
                if link == 4:
                    prefetch(&self.ports[outside])
                    prefetch(self.needs.data() + self.passages[i].first_need)
                elif self.ports[outside].section == NONE:
                    continue
                elif link == 3:
                    prefetch(&self.sections[self.ports[outside].section])
                elif (train := self.sections[self.ports[outside].section].train) == NONE:
                    continue
                elif link == 2:
                    prefetch(&self.trains[train])
                else:
                    prefetch(self.trains[train].berths.data())

    # Entries.

    cdef void occupy(self, int section, int64_t at_ms) noexcept nogil:
        cdef Evidence best = NO_EVIDENCE, evidence
        cdef Passage chosen
        cdef Passage* passage
        cdef int train = NONE, candidate, i
        cdef bint is_tied = False
        for i in range(self.sections[section].first_passage, self.sections[section].last_passage):
            passage = &self.passages[i]
            evidence = self.weigh(passage.way_in, at_ms, &candidate)
            if evidence == NO_EVIDENCE or evidence < best or not self.is_open(passage):
                continue
            if evidence > best:
                best, chosen, train, is_tied = evidence, passage[0], candidate, False
            elif passage.way_in == chosen.way_in:
                chosen.way_out, chosen.least_ms = NONE, 0  # facing points that cannot be seen
            else:
                is_tied = True
        if best == NO_EVIDENCE or is_tied or self.is_in(train, section):
            self.events.push_back(Event(UNEXPLAINED, NONE, section))
        else:
            self.step(train, section, chosen, at_ms)

    cdef Evidence weigh(self, int way_in, int64_t at_ms, int* candidate) noexcept nogil:
        cdef Port* port = &self.ports[way_in]
        cdef int outside = way_in ^ 1, behind = self.ports[way_in ^ 1].section
        cdef Evidence for_head = WAY_IS_SET if port.is_set else NO_EVIDENCE if port.is_signalled else HEAD_AT_JOINT
        if port.waiting != NONE:
            candidate[0] = port.waiting
            return for_head
        if behind == NONE or for_head == NO_EVIDENCE or self.sections[behind].train == NONE:
            return NO_EVIDENCE

        candidate[0] = self.first_head_in(behind)
        cdef Train* train = &self.trains[candidate[0]]
        cdef Berth head = train.berths.back(), tail = train.berths.front()
        if head.section == behind and head.front == outside:
            return for_head if at_ms >= train.not_before_ms else NO_EVIDENCE
        # With a way set for it, a train may also turn round, or leave a section that hid its direction.
        if port.is_set and head.section == behind and head.front == NONE:
            return WAY_IS_SET
        if port.is_set and tail.section == behind and (tail.rear == outside or tail.rear == NONE):
            return WAY_IS_SET
        return NO_EVIDENCE

    cdef bint is_in(self, int train, int section) noexcept nogil:
        cdef Berth berth
        for berth in self.trains[train].berths:
            if berth.section == section:
                return True
        return False

    cdef int first_head_in(self, int section) noexcept nogil:
        """The first train of a queue that has not gone on; failing that, the first."""
        cdef int first = self.sections[section].train, train
        if self.following and self.trains[first].berths.back().section != section:
            for train in self.followers[section]:
                if self.trains[train].berths.back().section == section:
                    return train
        return first

    cdef bint is_open(self, Passage* passage) noexcept nogil:
        cdef int i, position
        if self.ports[passage.way_in].set_to != NONE:
            return self.ports[passage.way_in].set_to == passage.way_out
        for i in range(passage.first_need, passage.last_need):
            position = self.positions[self.needs[i].points]
            if position != NONE and position != self.needs[i].position:
                return False
        return True

    cdef void step(self, int index, int section, Passage passage, int64_t at_ms) noexcept nogil:
        cdef Train* train = &self.trains[index]
        cdef Port* port = &self.ports[passage.way_in]
        cdef int outside = passage.way_in ^ 1, behind = self.ports[passage.way_in ^ 1].section
        cdef size_t i
        if port.waiting != NONE:
            self.drop(index, train.berths.size())
            port.waiting, train.appeared_ms = NONE, at_ms
        else:
            if train.berths.back().section != behind or train.berths.back().rear == outside:
                reverse(train.berths.begin(), train.berths.end())
                for i in range(train.berths.size()):
                    train.berths[i].rear, train.berths[i].front = train.berths[i].front, train.berths[i].rear
            train.berths.back().front = outside
        # A train may appear anywhere in its first sections, so their running times say nothing.
        train.not_before_ms = 0 if at_ms == train.appeared_ms else at_ms + passage.least_ms
        port.is_set, port.set_to = False, NONE
        train.berths.push_back(Berth(section, passage.way_in, passage.way_out))
        self.join_queue(section, index)
        self.events.push_back(Event(STEPPED, index, section))

    # Exits.

    cdef void clear(self, int section) noexcept nogil:
        cdef vector[int] queue
        cdef int train
        if self.following:
            queue = self.followers[section]
        if self.sections[section].train != NONE:
            self.clear_under(self.sections[section].train, section)
        for train in queue:
            self.clear_under(train, section)

    cdef void clear_under(self, int index, int section) noexcept nogil:
        cdef Train* train = &self.trains[index]
        cdef Berth head = train.berths.back()
        cdef size_t count = 1
        if head.section != section:
            while train.berths[count - 1].section != section:
                count += 1
            self.drop(index, count)
        elif train.berths.size() == 1 and head.front != NONE and self.ports[head.front ^ 1].section == NONE:
            self.drop(index, 1)
            self.events.push_back(Event(WENT_OUT, index, section))
        else:
            self.events.push_back(Event(HEAD_CLEARED, index, section))

    cdef void drop(self, int index, size_t count) noexcept nogil:
        """Takes a train out of its rearmost sections."""
        cdef vector[Berth]* berths = &self.trains[index].berths
        cdef size_t i
        for i in range(count):
            self.leave_queue(berths[0][i].section, index)
            self.events.push_back(Event(LEFT, index, berths[0][i].section))
        berths.erase(berths.begin(), berths.begin() + count)

    cdef void join_queue(self, int section, int train) noexcept nogil:
        if self.sections[section].train == NONE:
            self.sections[section].train = train
        else:
            self.followers[section].push_back(train)
            self.following += 1

    cdef void leave_queue(self, int section, int train) noexcept nogil:
        cdef vector[int]* rest = &self.followers[section]
        cdef size_t place = 0
        if not self.following or rest.empty():
            self.sections[section].train = NONE
            return
        if self.sections[section].train == train:
            self.sections[section].train = rest.front()
        else:
            while rest[0][place] != train:
                place += 1
        rest.erase(rest.begin() + place)
        self.following -= 1
