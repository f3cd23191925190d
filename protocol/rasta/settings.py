"""What both ends of a RaSTA connection have to agree on."""

from dataclasses import dataclass

from blockpost.protocol.rasta.checksums import CRCS, STANDARD_WORDS, StartWords


@dataclass(frozen=True, kw_only=True)
class Settings:
    """Raises ValueError."""

    crc: str = "A"
    safety_code_bytes: int = 8
    md4: StartWords = STANDARD_WORDS
    t_max_ms: int = 1800  # the greatest age of a message
    t_h_ms: int = 300  # between heartbeats
    t_seq_ms: int = 50  # how long a missing datagram is waited for
    n_sendmax: int = 20  # how many PDUs the peer may have unconfirmed
    mwa: int = 10  # how many are confirmed at the latest
    defer_queue: int = 4

    def __post_init__(self) -> None:
        for is_right, rule in (
            (self.crc in CRCS, "crc must be A, B, C, D or E"),
            (self.safety_code_bytes in (0, 8, 16), "safety_code_bytes must be 0, 8 or 16"),
            (len(self.md4) == 4 and all(0 <= word < 2**32 for word in self.md4), "md4 must be four 32-bit words"),
            (0 < 2 * self.t_h_ms < self.t_max_ms < 2**31, "t_max_ms must be more than twice t_h_ms, which is above 0"),
            (0 < self.t_seq_ms < self.t_max_ms, "t_seq_ms must be above 0 and below t_max_ms"),
            (0 < self.mwa < self.n_sendmax < 2**16, "mwa must be above 0 and below n_sendmax, which is below 65536"),
            (0 < self.defer_queue <= 1000, "defer_queue must be from 1 to 1000"),
        ):
            if not is_right:
                raise ValueError(rule)
