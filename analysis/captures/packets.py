"""Puts what passes over a link into packets, and says what any packet means."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import NamedTuple

from blockpost.analysis.captures.decoding import describe_frame, describe_rasta, describe_telegram
from blockpost.nodes.base.elements import AreaTable
from blockpost.protocol.capture import ip, pcap
from blockpost.protocol.capture.pcap import Packet
from blockpost.protocol.field import telegram
from blockpost.protocol.field.framing import Deframer
from blockpost.protocol.rasta.checksums import STANDARD_WORDS, StartWords
from blockpost.topology.errors import InputError

# The published examples of a safety code use these as well as the standard ones.
USUAL_WORDS = (STANDARD_WORDS, (0xAFB16782, 0x304C59DE, *STANDARD_WORDS[2:]))
MOST_STREAMS = 10_000
_INTERLOCKING, _ELEMENT = ("127.0.0.1", 9998), ("127.0.0.2", 9998)


def rasta_packet(at_us: int, device: str, is_to_device: bool, data: bytes) -> Packet:
    """As UDP between made-up addresses, so that other tools can dissect it."""
    ends = [("interlocking", _INTERLOCKING), (device, _ELEMENT)][:: 1 if is_to_device else -1]
    return Packet(at_us, pcap.IPV4, f"{ends[0][0]} > {ends[1][0]}", ip.as_udp(ends[0][1], ends[1][1], data))


@contextmanager
def capturing(path: Path | None) -> Iterator[Callable[[Packet], None]]:
    """Never overwrites. Each packet is on disk at once. Raises InputError."""
    if path is None:
        yield lambda _: None
        return
    writer = pcap.Writer()

    def write(data: bytes) -> None:
        try:
            file.write(data)
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None

    try:
        file = path.open("xb" if path.is_file() else "wb", buffering=0)  # a pipe or a device may exist already
    except OSError as error:
        raise InputError(f"{path}: cannot be written: {error.strerror}") from None
    with file:
        write(writer.start())
        yield lambda packet: write(writer.add(packet))


def read_packets(path: Path) -> Iterator[Packet]:
    """Raises InputError."""
    number = 0
    try:
        with path.open("rb") as file:
            for number, packet in enumerate(pcap.read_capture(file.read), 1):  # noqa: B007
                yield packet
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except pcap.CaptureError as error:
        raise InputError(f"{path}{f', after packet {number}' if number else ''}: {error}") from None


class Decoded(NamedTuple):
    at_us: int
    way: str
    text: str


class Decoder:
    """`counts` says how many messages were "sound" or "faulty", and how many packets were something "other"."""

    def __init__(self, tables: Mapping[str, AreaTable], words: Sequence[StartWords] = USUAL_WORDS) -> None:
        self._tables, self._words = {table.address: table for table in tables.values()}, words
        self.counts: Counter[str] = Counter()
        self._streams: dict[str, Deframer] = defaultdict(Deframer)
        self._reached: dict[str, int] = {}  # TCP's sequence number
        self._known: set[str] = set()  # the ways on which a telegram has been sound

    def decode(self, packet: Packet) -> Iterator[Decoded]:
        way, found = packet.interface, list[tuple[bool, str]]()
        if packet.link_type == pcap.TELEGRAMS:
            found = [self._telegram(packet.data)]
        elif packet.link_type == pcap.BUS:
            found = [describe_frame(packet.data)]
        elif segment := ip.carried(packet.link_type, packet.data):
            way = way if " > " in way else "{}:{} > {}:{}".format(*segment.source, *segment.target)
            found = list(self._over_ip(way, segment))
        self.counts["other"] += not found
        for is_sound, text in found:
            self.counts["sound" if is_sound else "faulty"] += 1
            yield Decoded(packet.at_us, way, text)

    def _over_ip(self, way: str, segment: ip.Segment) -> Iterator[tuple[bool, str]]:
        """Other traffic is passed over: a way carries telegrams only once one on it has been sound."""
        if segment.sequence is None and (rasta := describe_rasta(segment.payload, self._words)):
            yield rasta
            return
        for data in [segment.payload] if segment.sequence is None else self._from_stream(way, segment):
            is_sound, text = self._telegram(data)
            if is_sound and len(self._known) < MOST_STREAMS:
                self._known.add(way)
            if way in self._known and segment.payload:
                yield is_sound, text

    def _from_stream(self, way: str, segment: ip.Segment) -> list[bytes]:
        assert segment.sequence is not None
        if not segment.payload or (way not in self._reached and len(self._reached) >= MOST_STREAMS):
            return []
        seen = (self._reached.get(way, segment.sequence) - segment.sequence) % 2**32  # if it is sent again
        if not (fresh := segment.payload[seen if seen < 2**24 else 0 :]):
            return []
        self._reached[way] = segment.sequence + len(segment.payload)
        return self._streams[way].feed(fresh)

    def _telegram(self, data: bytes) -> tuple[bool, str]:
        return describe_telegram(self._tables.get(telegram.address_in(data)), data)
