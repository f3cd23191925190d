"""Why a telegram is rejected, and how the values that several bodies have are read."""

from enum import Enum

LONGEST_NUMBER_BYTES = 32


class Cause(Enum):
    """Why a telegram was rejected, in the order in which the checks are made."""

    LENGTH = "length"
    CRC = "crc"
    VERSION = "version"
    KIND = "kind"
    ADDRESS = "address"
    SEQUENCE = "sequence"
    AGE = "age"
    RANGE = "range"
    IMPOSSIBLE = "impossible"


class TelegramError(Exception):
    """The peer, or the link, sent something wrong."""

    def __init__(self, cause: Cause) -> None:
        super().__init__(cause.value)
        self.cause = cause


def read_number(data: bytes, least_bytes: int) -> str:
    """A train number."""
    if not least_bytes <= len(data) <= LONGEST_NUMBER_BYTES:
        raise TelegramError(Cause.LENGTH)
    return data.decode()


def read_flag(value: int) -> bool:
    if value > 1:
        raise TelegramError(Cause.RANGE)
    return bool(value)
