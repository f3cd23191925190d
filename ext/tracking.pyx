"""Train tracking with full points information.

Sections meet at joints. Each side of a joint is a *port*, numbered so that `port ^ 1` is the other
side. A *passage* is one way through a section, from port to port, with the points positions it needs.

When a section becomes occupied, the train came in by one of its passages that the points allow, from
a neighbour whose train has an end at that joint. If several could have, the one with the best
evidence moves; on a tie none does.

Invariant: each change costs work in proportion to its own section's passages, whatever the size of
the layout or the number of trains.
"""

from libcpp.vector cimport vector

cdef enum:
    NONE = -1

NO_TRAIN = NONE

# Why a train might be the one that came in, weakest first.
cdef enum Evidence:
    NO_EVIDENCE
    HEAD_AT_STOP_SIGNAL
    TAIL_AT_JOINT
    WAY_WAS_WITHDRAWN  # perhaps too late for the train to stop
    HEAD_AT_JOINT
    WAY_IS_SET
    ANNOUNCED

cdef struct Passage:
    int way_in, way_out, first_need, last_need

cdef struct Need:
    int points, position

cdef struct Port:
    int section
    int announced  # the train that is about to appear here
    bint signalled  # a signal stands before it
    Evidence way  # what a route or block that leads in by it has to say

cdef struct Berth:
    int train
    int ends[2]  # the ports towards the train's two ends

cdef struct Train:
    int leading  # which of its two ends is the head
    int sections


cdef class Tracker:
    """Trains are small integers of the caller's choosing, free again once `clear` reports them gone."""

    cdef vector[vector[Passage]] passages
    cdef vector[Need] needs
    cdef vector[Port] ports
    cdef vector[int] positions
    cdef vector[Berth] berths
    cdef vector[Train] trains

    def __init__(self, size_t sections, size_t points, size_t joints, passages, signalled):
        """`passages` lists (section, port in, port out, [(points, position), ...])."""
        cdef Berth empty
        empty.train = empty.ends[0] = empty.ends[1] = NONE
        self.berths.assign(sections, empty)
        self.passages.resize(sections)
        self.positions.assign(points, <int>NONE)
        self.ports.assign(2 * joints, Port(NONE, NONE, False, NO_EVIDENCE))
        cdef int first
        for section, way_in, way_out, needs in passages:
            first = self.needs.size()
            for index, position in needs:
                self.set_points(index, NONE)
                self.needs.push_back(Need(index, position))
            self.passages.at(section).push_back(Passage(way_in, way_out, first, self.needs.size()))
            self.port(way_in).section = section
            self.port(way_out).section = section
        for port in signalled:
            self.port(port).signalled = True

    def set_points(self, size_t points, int position):
        """Any position that no passage names stands for "not detected"."""
        if points >= self.positions.size():
            raise IndexError(points)
        self.positions[points] = position

    def set_way(self, size_t port, bint is_set):
        self.port(port).way = WAY_IS_SET if is_set else NO_EVIDENCE

    def withdraw_way(self, size_t port):
        """A signal has been put back to stop by hand, not by a train."""
        if self.port(port).way == WAY_IS_SET:
            self.ports[port].way = WAY_WAS_WITHDRAWN

    def announce(self, size_t port, int train):
        """Names the train that will appear at `port`; NO_TRAIN withdraws it."""
        self.enrol(train)
        self.port(port).announced = max(train, NONE)

    def train_in(self, size_t section):
        return self.berth(section).train

    def facing(self, size_t section):
        """The port of an occupied section that lies towards its train's head."""
        cdef Berth* berth = self.berth(section)
        return NONE if berth.train == NONE else berth.ends[self.trains[berth.train].leading]

    def place(self, size_t section, int train, int rear_port, int front_port):
        """Puts a train in an empty section on someone else's word."""
        if train < 0 or self.berth(section).train != NONE:
            raise ValueError("a train can only be placed in an empty section")
        self.enrol(train)
        self.enter(section, train, rear_port, front_port)

    def occupy(self, size_t section, bint wary=False):
        """The train that has moved into `section`, or NO_TRAIN, with no change, if that cannot be told.

        When `wary`, a train that would have to pass a stop signal or turn round does not count.
        """
        if self.berth(section).train != NONE:
            return NONE
        cdef Evidence best = NO_EVIDENCE, evidence
        cdef bint tied = False
        cdef Passage passage, chosen
        for passage in self.passages[section]:
            evidence = self.weigh(passage.way_in) if self.is_open(passage) else NO_EVIDENCE
            if evidence > best:
                best, chosen, tied = evidence, passage, False
            elif evidence == best:
                tied = True
        if best < (HEAD_AT_JOINT if wary else HEAD_AT_STOP_SIGNAL) or tied:
            return NONE

        cdef Port* port = &self.ports[chosen.way_in]
        cdef int train = port.announced
        cdef Berth* behind
        if best != ANNOUNCED:
            behind = &self.berths[self.ports[chosen.way_in ^ 1].section]
            train = behind.train
            self.trains[train].leading = behind.ends[1] == chosen.way_in ^ 1
        port.announced, port.way = NONE, NO_EVIDENCE
        self.enter(section, train, chosen.way_in, chosen.way_out)
        return train

    def clear(self, size_t section):
        """Empties `section`. Returns its train if that now stands in no section, else NO_TRAIN."""
        cdef int train = self.berth(section).train
        if train == NONE:
            return NONE
        self.berths[section].train = NONE
        self.trains[train].sections -= 1
        return train if self.trains[train].sections == 0 else NONE

    cdef Port* port(self, size_t index) except NULL:
        if index >= self.ports.size():
            raise IndexError(index)
        return &self.ports[index]

    cdef Berth* berth(self, size_t section) except NULL:
        if section >= self.berths.size():
            raise IndexError(section)
        return &self.berths[section]

    cdef void enrol(self, int train):
        if train >= <int>self.trains.size():
            self.trains.resize(train + 1)

    cdef void enter(self, int section, int train, int rear_port, int front_port) noexcept:
        cdef int leading = self.trains[train].leading
        self.berths[section].train = train
        self.berths[section].ends[leading] = front_port
        self.berths[section].ends[1 - leading] = rear_port
        self.trains[train].sections += 1

    cdef bint is_open(self, Passage passage) noexcept:
        cdef int i
        for i in range(passage.first_need, passage.last_need):
            if self.positions[self.needs[i].points] != self.needs[i].position:
                return False
        return True

    cdef Evidence weigh(self, int way_in) noexcept:
        cdef Port port = self.ports[way_in]
        if port.announced != NONE:
            return ANNOUNCED
        cdef int outside = way_in ^ 1
        if self.ports[outside].section == NONE:
            return NO_EVIDENCE
        cdef Berth behind = self.berths[self.ports[outside].section]
        if behind.train == NONE or (behind.ends[0] != outside and behind.ends[1] != outside):
            return NO_EVIDENCE
        if port.way != NO_EVIDENCE:
            return port.way
        if behind.ends[self.trains[behind.train].leading] == outside:
            return HEAD_AT_STOP_SIGNAL if port.signalled else HEAD_AT_JOINT
        return NO_EVIDENCE if port.signalled else TAIL_AT_JOINT
