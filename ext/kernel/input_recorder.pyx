"""What every timer and message passes on its way into a node, and every message on its way out.

Invariant: `record` has been given each input before the node has, with the CRC-32 of all that the node had sent by
then. So a recording holds even the input that crashed its node, and a replay can tell where it first differs.
"""

from zlib import crc32

from blockpost.ext.kernel.timer_queue cimport first_due_ms

TIMER = "timer"  # in a record, in place of a peer


cdef class InputRecorder:
    def __init__(self, node, record, TimerQueue script not None):
        """`script` has the runtime's own timers for this node. They run before the node's, which cannot see them."""
        self.node, self.outbox, self.script = node, node.outbox, script
        self.timer_queues = [script, *node.timer_queues]
        self.record, self.sent_crc = record, 0

    def due_ms(self):
        return first_due_ms(self.timer_queues)

    def note_input(self, now_ms, source, data):
        """For an input that the node is given in some other way."""
        self.record((self.sent_crc, now_ms, source, data))

    cpdef wake(self, now_ms):
        self.record((self.sent_crc, now_ms, TIMER, b""))
        self.script.run(now_ms)
        self.node.wake(now_ms)

    cpdef receive(self, now_ms, str peer, bytes data):
        self.received += 1
        if self.tap is not None:
            self.tap(now_ms, peer, True, data)
        self.record((self.sent_crc, now_ms, peer, data))
        self.node.receive(now_ms, peer, data)

    cpdef list take_messages(self):
        cdef list messages = self.outbox.messages
        cdef str peer
        cdef bytes data
        self.outbox.messages = []
        self.sent += len(messages)
        for peer, data in messages:
            self.sent_crc = crc32(peer.encode() + data, self.sent_crc)
            if self.tap is not None:
                self.tap(self.node.timers.now_ms, peer, False, data)
        return messages
