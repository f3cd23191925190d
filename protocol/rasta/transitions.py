"""What the safety layer does with each PDU that passes its checks, in each state."""

from enum import Enum, auto

from blockpost.protocol.rasta.pdu import Kind


class State(Enum):
    CLOSED = "closed"
    DOWN = "down"  # a server that waits to be called
    START = "start"
    UP = "up"
    RETR_REQ = "retransmission requested"
    RETR_RUN = "retransmission running"


class Action(Enum):
    IGNORE = auto()
    REFUSE = auto()  # disconnect: the type is not expected in this state
    FAIL_TO_CONNECT = auto()  # disconnect: a sequence error while connecting
    CLOSE = auto()
    ANSWER = auto()  # a call
    CONFIRM = auto()  # an answer; then Up
    ACCEPT = auto()  # and stay
    ACCEPT_AND_UP = auto()
    ASK = auto()  # for retransmission
    RUN = auto()  # the retransmission that was asked for
    RETRANSMIT = auto()
    RETRANSMIT_AND_ASK = auto()


A = Action
_REFUSED = (A.REFUSE, A.REFUSE)
_IGNORED = (A.IGNORE, A.IGNORE)
_ENDED = {Kind.DISC_REQ: (A.CLOSE, A.CLOSE)}

# By state and type: the action if the PDU is in sequence, and if there is a gap before it.
# A type that is not listed is refused, except in Down, where it is ignored.
TABLE: dict[tuple[State, bool | None], dict[Kind, tuple[Action, Action]]] = {
    (State.DOWN, None): {Kind.CONN_REQ: (A.ANSWER, A.ANSWER)},
    (State.START, True): {Kind.CONN_RESP: (A.CONFIRM, A.CONFIRM), **_ENDED},
    (State.START, False): {Kind.HEARTBEAT: (A.ACCEPT_AND_UP, A.FAIL_TO_CONNECT), **_ENDED},
    (State.UP, None): {
        Kind.HEARTBEAT: (A.ACCEPT, A.ASK),
        Kind.DATA: (A.ACCEPT, A.ASK),
        Kind.RETR_REQ: (A.RETRANSMIT, A.RETRANSMIT_AND_ASK),
        **_ENDED,
    },
    (State.RETR_REQ, None): {
        Kind.HEARTBEAT: _IGNORED,
        Kind.DATA: _IGNORED,
        Kind.RETR_DATA: _IGNORED,
        Kind.RETR_REQ: (A.RETRANSMIT, A.RETRANSMIT),
        Kind.RETR_RESP: (A.RUN, A.RUN),
        **_ENDED,
    },
    (State.RETR_RUN, None): {
        Kind.HEARTBEAT: (A.ACCEPT_AND_UP, A.ASK),
        Kind.DATA: (A.ACCEPT_AND_UP, A.ASK),
        Kind.RETR_DATA: (A.ACCEPT, A.ASK),
        Kind.RETR_REQ: (A.REFUSE, A.RETRANSMIT_AND_ASK),
        **_ENDED,
    },
}

# The state after an action, where that may be another.
LEADS_TO = {
    **dict.fromkeys((A.REFUSE, A.FAIL_TO_CONNECT, A.CLOSE), State.CLOSED),
    A.ANSWER: State.START,
    A.CONFIRM: State.UP,
    A.ACCEPT_AND_UP: State.UP,
    A.ASK: State.RETR_REQ,
    A.RETRANSMIT_AND_ASK: State.RETR_REQ,
    A.RUN: State.RETR_RUN,
}


def action_for(state: State, is_client: bool, kind: Kind, has_gap: bool) -> Action:
    row = TABLE[state, is_client if state is State.START else None]
    return row.get(kind, _IGNORED if state is State.DOWN else _REFUSED)[has_gap]
