"""One node's messages in virtual time: those that it has yet to be given, and those that it has sent.

Messages going up take a moment. Messages going down or sideways wait for the next transmission cycle.

Invariant: the node gets its inputs in order of time. At equal times, messages come before timers, in the order of the
node's peers and then as they were sent. So it makes no difference in which order the peers' batches are delivered.
"""

cimport cython
from libc.stdint cimport int64_t

from heapq import heappop, heappush

from blockpost.ext.kernel.timer_queue cimport NEVER, first_due_ms
from blockpost.ext.kernel.input_recorder cimport InputRecorder

cdef int64_t UPWARD_MS = 20
UPWARD_LATENCY_MS = UPWARD_MS


@cython.final
cdef class Mailbox:
    cdef readonly dict outgoing  # by peer: time of delivery, and message
    cdef list inbox  # a heap
    cdef dict ranks
    cdef set above
    cdef int64_t cycle_ms, delivered

    def __init__(self, peers, above, int64_t cycle_ms):
        self.outgoing, self.inbox = {}, []
        self.ranks, self.above = {peer: rank for rank, peer in enumerate(peers)}, set(above)
        self.cycle_ms = cycle_ms

    cpdef int64_t end_of_cycle_ms(self, int64_t at_ms):
        return (at_ms // self.cycle_ms + 1) * self.cycle_ms

    def deliver(self, peer, batch):
        rank = self.ranks[peer]
        for at_ms, data in batch:
            self.delivered += 1
            heappush(self.inbox, (at_ms, rank, self.delivered, peer, data))

    def discard_until(self, int64_t limit_ms):
        while self.arrival_ms() < limit_ms:
            heappop(self.inbox)

    def next_ms(self, InputRecorder recorder, int64_t latest_ms):
        """The earliest event here, or among those sent and not yet handed over. A node that is dead has no recorder."""
        cdef int64_t earliest_ms = min(self.arrival_ms(), latest_ms), at_ms
        cdef list batch
        if recorder is not None:
            earliest_ms = min(earliest_ms, first_due_ms(recorder.timer_queues))
        for batch in self.outgoing.values():
            for at_ms, _ in batch:
                earliest_ms = min(earliest_ms, at_ms)
        return earliest_ms

    def serve(self, InputRecorder recorder not None, int64_t limit_ms, carry):
        """Gives the node its inputs before the limit. After one that leaves a job or a log, returns its time."""
        cdef int64_t due_ms, arrival_ms
        outbox = recorder.outbox
        while True:
            due_ms, arrival_ms = first_due_ms(recorder.timer_queues), self.arrival_ms()
            if min(due_ms, arrival_ms) >= limit_ms:
                return None
            if arrival_ms <= due_ms:
                now_ms, _, _, peer, data = <tuple>heappop(self.inbox)
                recorder.receive(now_ms, peer, data)
            else:
                now_ms = due_ms
                recorder.wake(now_ms)
            if outbox.messages:
                self.collect(recorder, now_ms, carry)
            if outbox.jobs or outbox.logs:
                return now_ms

    cpdef collect(self, InputRecorder recorder, int64_t now_ms, carry):
        """Posts what the node has sent. `carry`, where there are faults, says when what is left of each sets off."""
        for peer, sent in recorder.take_messages():
            if carry is None:
                self.send(now_ms, peer, sent)
            else:
                for at_ms, data in carry(now_ms, peer, sent):
                    self.send(at_ms, peer, data)

    cdef send(self, int64_t at_ms, peer, data):
        at_ms = at_ms + UPWARD_MS if peer in self.above else self.end_of_cycle_ms(at_ms)
        (<list>self.outgoing.setdefault(peer, [])).append((at_ms, data))

    cdef int64_t arrival_ms(self):
        if self.inbox:
            return (<tuple>self.inbox[0])[0]
        return NEVER
