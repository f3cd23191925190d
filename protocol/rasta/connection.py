"""One end of a RaSTA connection: the safety and retransmission layer, over the redundancy layer.

Invariant: what `delivered` is given is what the peer sent, once each and in order, or the connection closes.
"""

from collections import Counter, deque

from blockpost.protocol.rasta import pdu as wire
from blockpost.protocol.rasta.pdu import Cause, Kind, Pdu, RastaError, Reason, since
from blockpost.protocol.rasta.redundancy import Redundancy
from blockpost.protocol.rasta.settings import Settings
from blockpost.protocol.rasta.transitions import LEADS_TO, Action, State, action_for

MOST_WAITING = 1000  # messages that the peer has no room for yet
_AHEAD_BY_WINDOWS = 10
_TIMED = (Kind.HEARTBEAT, Kind.DATA, Kind.RETR_DATA)
_UNNUMBERED = (Kind.CONN_REQ, Kind.CONN_RESP, Kind.RETR_RESP)  # their numbers are taken as they come
_CARRYING = (Kind.DATA, Kind.RETR_DATA)
_ESTABLISHED = (State.UP, State.RETR_REQ, State.RETR_RUN)


class Connection:
    """The end with the lower id is the client. Times are any clock's milliseconds.

    After each call, send what is in `outgoing` on every channel, and empty that and `delivered`.
    """

    def __init__(self, settings: Settings, own_id: int, peer_id: int, most_waiting: int = MOST_WAITING) -> None:
        if own_id == peer_id or not (0 <= own_id < 2**32 and 0 <= peer_id < 2**32):
            raise ValueError("the two ids must differ, and each must fit in 32 bits")
        self._settings, self._own_id, self._peer_id = settings, own_id, peer_id
        self._most_waiting = most_waiting
        self.outgoing: list[bytes] = []
        self.delivered: list[bytes] = []
        self.rejected: Counter[str] = Counter()  # by cause
        self.why_closed = ""
        self.state = State.CLOSED
        self._reset(0, 0)

    def _reset(self, now_ms: int, first_sn: int) -> None:
        self._redundancy = Redundancy(self._settings)
        self._sn = first_sn % 2**32  # the next to be sent
        self._confirmed_sn = since(first_sn, 1)  # the last that the peer has accepted
        self._peer_sn = self._told_sn = self._peer_ts = 0  # the last accepted, and the last that the peer was told of
        self._echoed_ts = now_ms  # the latest of our time stamps that the peer has confirmed
        self._timeout_ms = now_ms + self._settings.t_max_ms
        self._sent_ms, self._window = now_ms, self._settings.n_sendmax
        self._unconfirmed: deque[Pdu] = deque()
        self._urgent: deque[tuple[Kind, bytes]] = deque()  # all but fresh data, which waits behind it
        self._waiting: deque[bytes] = deque()

    @property
    def is_up(self) -> bool:
        return self.state in _ESTABLISHED

    @property
    def _is_client(self) -> bool:
        return self._own_id < self._peer_id

    def open(self, now_ms: int, first_sn: int) -> None:
        """`first_sn` should be random."""
        if self.state is not State.CLOSED:
            raise ValueError("the connection is already open")
        self._reset(now_ms, first_sn)
        self.state = State.START if self._is_client else State.DOWN
        if self._is_client:
            self._greet(now_ms, Kind.CONN_REQ)

    def close(self, now_ms: int) -> None:
        if self.state not in (State.CLOSED, State.DOWN):
            self._disconnect(now_ms, Reason.USER_REQUEST)
        self.state = State.CLOSED

    def send(self, now_ms: int, message: bytes) -> None:
        """Raises ValueError if the connection is not up, the message does not fit, or too many wait."""
        if not self.is_up:
            raise ValueError("the connection is not up")
        if not 0 < len(message) <= wire.LARGEST_MESSAGE_BYTES:
            raise ValueError(f"a message has 1 to {wire.LARGEST_MESSAGE_BYTES} bytes")
        if len(self._waiting) >= self._most_waiting:
            raise ValueError(f"{self._most_waiting} messages are already waiting")
        self._waiting.append(message)
        self._flush(now_ms)

    def receive(self, now_ms: int, datagram: bytes) -> None:
        """From any channel. It takes any bytes."""
        if self.state is State.CLOSED or self._has_timed_out(now_ms):
            return
        try:
            self._take_all(now_ms, self._redundancy.receive(now_ms, datagram))
        except RastaError as error:
            self.rejected[error.cause.value] += 1
        if self.state is State.DOWN:  # that was no call, and the real one will be numbered 0 too
            self._redundancy = Redundancy(self._settings)

    def due_ms(self) -> int | None:
        """When `wake` next has something to do."""
        if self.state in (State.CLOSED, State.DOWN):
            return None
        times_ms = (self._timeout_ms + 1, self._redundancy.due_ms(), self._heartbeat_ms())
        return min(at_ms for at_ms in times_ms if at_ms is not None)

    def wake(self, now_ms: int) -> None:
        if self.state in (State.CLOSED, State.DOWN) or self._has_timed_out(now_ms):
            return
        self._take_all(now_ms, self._redundancy.wake(now_ms))
        if (due_ms := self._heartbeat_ms()) is not None and due_ms <= now_ms:
            self._urgent.append((Kind.HEARTBEAT, b""))
            self._flush(now_ms)

    def _heartbeat_ms(self) -> int | None:
        is_wanted = self.is_up or (self.state is State.START and not self._is_client)
        return self._sent_ms + self._settings.t_h_ms if is_wanted and not self._urgent else None

    def _has_timed_out(self, now_ms: int) -> bool:
        if is_late := self.state is not State.DOWN and now_ms > self._timeout_ms:
            self._disconnect(now_ms, Reason.TIMEOUT)
        return is_late

    # Receiving.

    def _take_all(self, now_ms: int, pdus: list[bytes]) -> None:
        for data in pdus:
            try:
                if self.state is not State.CLOSED:
                    self._take(now_ms, self._checked(data))
            except RastaError as error:
                self.rejected[error.cause.value] += 1

    def _checked(self, data: bytes) -> Pdu:
        pdu, settings = wire.decode(data, self._settings), self._settings
        if (pdu.receiver, pdu.sender) != (self._own_id, self._peer_id):
            raise RastaError(Cause.ADDRESS)
        is_unanswered = self.state is State.START and self._is_client  # so the peer's numbers are not known yet
        is_in_range = since(pdu.sn, self._peer_sn + 1) <= _AHEAD_BY_WINDOWS * settings.n_sendmax
        if not (is_in_range or pdu.kind in _UNNUMBERED or (is_unanswered and pdu.kind is Kind.DISC_REQ)):
            raise RastaError(Cause.SEQUENCE)
        if pdu.kind in (Kind.CONN_REQ, Kind.CONN_RESP):
            is_confirming = pdu.cs == (0 if pdu.kind is Kind.CONN_REQ else since(self._sn, 1))
        else:
            is_confirming = since(pdu.cs, self._confirmed_sn) < since(self._sn, self._confirmed_sn)
        if not is_confirming:
            raise RastaError(Cause.CONFIRMATION)
        if pdu.kind in _TIMED and since(pdu.ts, self._peer_ts) >= settings.t_max_ms:
            raise RastaError(Cause.TIME_STAMP)
        return pdu

    def _take(self, now_ms: int, pdu: Pdu) -> None:
        has_gap = pdu.kind not in _UNNUMBERED and since(pdu.sn, self._peer_sn) != 1
        match action := action_for(self.state, self._is_client, pdu.kind, has_gap):
            case Action.REFUSE:
                self._disconnect(now_ms, Reason.UNEXPECTED_TYPE)
            case Action.FAIL_TO_CONNECT:
                self._disconnect(now_ms, Reason.SEQUENCE_ERROR)
            case Action.CLOSE:
                self.state, self.why_closed = State.CLOSED, f"the peer disconnected: {wire.reason_in(pdu.body)}"
            case Action.ANSWER | Action.CONFIRM:
                self._connect(now_ms, pdu)
            case Action.ACCEPT | Action.ACCEPT_AND_UP:
                self._accept_timed(now_ms, pdu, LEADS_TO.get(action, self.state))
            case Action.RUN:
                self._accept(pdu)
                self.state = LEADS_TO[action]
            case Action.RETRANSMIT | Action.RETRANSMIT_AND_ASK:
                self._retransmit(now_ms, pdu, has_gap)
        if action in (Action.ASK, Action.RETRANSMIT_AND_ASK) and self.is_up:
            self.state = LEADS_TO[action]
            self._urgent.append((Kind.RETR_REQ, b""))
        self._flush(now_ms)
        if self.is_up and not self._urgent and since(self._peer_sn, self._told_sn) >= self._settings.mwa:
            self._urgent.append((Kind.HEARTBEAT, b""))
            self._flush(now_ms)

    def _connect(self, now_ms: int, pdu: Pdu) -> None:
        version, window = wire.GREETING.unpack(pdu.body)
        self._accept(pdu)
        self._window = max(window, 2)
        if version < wire.VERSION:
            self._disconnect(now_ms, Reason.VERSION)
        elif self._is_client:
            self.state = State.UP
            self._urgent.append((Kind.HEARTBEAT, b""))
        else:
            self.state, self._echoed_ts, self._timeout_ms = State.START, now_ms, now_ms + self._settings.t_max_ms
            self._greet(now_ms, Kind.CONN_RESP)

    def _accept_timed(self, now_ms: int, pdu: Pdu, state: State) -> None:
        """The time stamp that the peer echoes says how old its news of us is, with no need for clocks to agree."""
        t_max_ms, round_trip_ms = self._settings.t_max_ms, since(now_ms, pdu.cts)
        if since(pdu.cts, self._echoed_ts) >= t_max_ms:
            self._disconnect(now_ms, Reason.PROTOCOL_SEQUENCE_ERROR)
        elif round_trip_ms > t_max_ms:
            self._disconnect(now_ms, Reason.TIMEOUT)
        else:
            self._accept(pdu)
            self.state, self._echoed_ts = state, pdu.cts
            self._timeout_ms = (now_ms - round_trip_ms) + (t_max_ms - round_trip_ms)
            self.delivered += wire.messages_in(pdu.body) if pdu.kind in _CARRYING else []

    def _accept(self, pdu: Pdu) -> None:
        self._peer_sn, self._peer_ts = pdu.sn, pdu.ts
        if pdu.kind is not Kind.CONN_REQ:
            self._note_confirmed(pdu.cs)

    def _note_confirmed(self, cs: int) -> None:
        self._confirmed_sn = cs
        while self._unconfirmed and since(cs, self._unconfirmed[0].sn) < 2**31:
            self._unconfirmed.popleft()

    # Sending.

    def _retransmit(self, now_ms: int, request: Pdu, has_gap: bool) -> None:
        """Data goes again under new numbers, and a heartbeat marks the end."""
        if has_gap:
            self._note_confirmed(request.cs)
        else:
            self._accept(request)
        if not self._unconfirmed or since(self._unconfirmed[0].sn, request.cs) != 1:
            self._disconnect(now_ms, Reason.RETRANSMISSION_IMPOSSIBLE)
            return
        unsent = [(kind, body) for kind, body in self._urgent if kind in (Kind.RETR_DATA, Kind.RETR_REQ)]
        again = [(Kind.RETR_DATA, pdu.body) for pdu in self._unconfirmed if pdu.kind in _CARRYING]
        again += [item for item in unsent if item[0] is Kind.RETR_DATA]
        self._unconfirmed.clear()
        self._urgent = deque([(Kind.RETR_RESP, b""), *again, (Kind.HEARTBEAT, b"")])
        self._urgent += [item for item in unsent if item[0] is Kind.RETR_REQ]

    def _greet(self, now_ms: int, kind: Kind) -> None:
        self._transmit(now_ms, kind, wire.GREETING.pack(wire.VERSION, self._settings.n_sendmax))

    def _disconnect(self, now_ms: int, reason: Reason) -> None:
        self._transmit(now_ms, Kind.DISC_REQ, body := wire.FAREWELL.pack(0, reason))
        self.state, self.why_closed = State.CLOSED, wire.reason_in(body)

    def _flush(self, now_ms: int) -> None:
        """Data leaves one place in the peer's window free, so that a heartbeat can still show it a gap."""
        while self.state is not State.CLOSED and (room := self._window - len(self._unconfirmed)) > 0:
            if self._urgent:
                self._transmit(now_ms, *self._urgent.popleft())
            elif self._waiting and room > 1:
                self._transmit(now_ms, Kind.DATA, wire.data_body(self._waiting.popleft()))
            else:
                return

    def _transmit(self, now_ms: int, kind: Kind, body: bytes) -> None:
        pdu = Pdu(kind, self._peer_id, self._own_id, self._sn, self._peer_sn, now_ms % 2**32, self._peer_ts, body)
        self.outgoing.append(self._redundancy.wrap(wire.encode(pdu, self._settings)))
        self._unconfirmed.append(pdu)
        self._sn, self._told_sn, self._sent_ms = since(self._sn, -1), self._peer_sn, now_ms
