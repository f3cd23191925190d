"""The redundancy layer's CRCs, and the safety code: MD4 with start words of the network's own choosing."""

import struct
from functools import cache
from typing import NamedTuple

StartWords = tuple[int, int, int, int]

STANDARD_WORDS: StartWords = (0x67452301, 0xEFCDAB89, 0x98BADCFE, 0x10325476)
_WORD = 0xFFFFFFFF


class Crc(NamedTuple):
    size: int  # in bytes
    polynomial: int
    inverts: bool  # at the start and at the end
    is_reflected: bool


CRCS = {
    "A": Crc(0, 0, False, False),
    "B": Crc(4, 0xEE5B42FD, False, False),
    "C": Crc(4, 0x1EDC6F41, True, True),
    "D": Crc(2, 0x1021, False, True),
    "E": Crc(2, 0x8005, False, True),
}


def check_code(option: str, data: bytes) -> bytes:
    crc = CRCS[option]
    if not crc.size:
        return b""
    table, top, ones = _table(crc), 8 * crc.size - 8, (1 << 8 * crc.size) - 1
    value = ones * crc.inverts
    for byte in data:
        if crc.is_reflected:
            value = table[(value ^ byte) & 0xFF] ^ value >> 8
        else:
            value = table[value >> top ^ byte] ^ value << 8 & ones
    return (value ^ ones * crc.inverts).to_bytes(crc.size, "little")


@cache
def _table(crc: Crc) -> list[int]:
    bits = 8 * crc.size

    def mirrored(value: int, width: int) -> int:
        return int(f"{value:0{width}b}"[::-1], 2) if crc.is_reflected else value

    def remainder(byte: int) -> int:
        value = byte << bits - 8
        for _ in range(8):
            value = (value << 1 ^ crc.polynomial * (value >> bits - 1)) & (1 << bits) - 1
        return value

    return [mirrored(remainder(mirrored(byte, 8)), bits) for byte in range(256)]


# For each round: its constant, the order of the block's words, and the rotations.
_ROUNDS = (
    (0, range(16), (3, 7, 11, 19)),
    (0x5A827999, (0, 4, 8, 12, 1, 5, 9, 13, 2, 6, 10, 14, 3, 7, 11, 15), (3, 5, 9, 13)),
    (0x6ED9EBA1, (0, 8, 4, 12, 2, 10, 6, 14, 1, 9, 5, 13, 3, 11, 7, 15), (3, 9, 11, 15)),
)


def md4(data: bytes, start: StartWords = STANDARD_WORDS) -> bytes:
    """As in RFC 1320. No library lets the start words be set."""
    padded = data + b"\x80" + bytes(-(len(data) + 9) % 64) + struct.pack("<Q", 8 * len(data))
    state = list(start)
    for block in struct.iter_unpack("<16I", padded):
        a, b, c, d = state
        for number, (constant, order, rotations) in enumerate(_ROUNDS):
            for step, word in enumerate(order):
                mixed = (b & c | ~b & d, b & c | b & d | c & d, b ^ c ^ d)[number]
                total, bits = (a + mixed + block[word] + constant) & _WORD, rotations[step % 4]
                a, b, c, d = d, (total << bits | total >> 32 - bits) & _WORD, b, c
        state = [(old + new) & _WORD for old, new in zip(state, (a, b, c, d), strict=True)]
    return struct.pack("<4I", *state)
