cdef class Gate:
    cdef readonly object node, sent_crc
    cdef readonly long long received, sent
    cdef public object tap
    cdef object record, outbox
    cdef list agendas

    cpdef wake(self, now_ms)
    cpdef receive(self, now_ms, str peer, bytes data)
    cpdef list take_messages(self)
