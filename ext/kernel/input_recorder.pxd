from blockpost.ext.kernel.timer_queue cimport TimerQueue


cdef class InputRecorder:
    cdef readonly object node, sent_crc
    cdef readonly long long received, sent
    cdef public object tap
    cdef object record, outbox
    cdef list timer_queues
    cdef TimerQueue script

    cpdef wake(self, now_ms)
    cpdef receive(self, now_ms, str peer, bytes data)
    cpdef list take_messages(self)
