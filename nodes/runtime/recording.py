"""Everything that a node was given, in order, so that it can be given again.

A recording is gzipped msgpack: a header, an entry for each input, and a last entry if the node stopped cleanly.
Each entry carries the CRC-32 of all that the node had sent before it.
"""

import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated, NamedTuple

import msgpack
import msgspec

from blockpost.nodes.node import Mode, Policy, Setup
from blockpost.topology.errors import InputError
from blockpost.topology.scenario import Scenario

FORMAT = 1
FOLDER = "inputs"
LARGEST_ENTRY_BYTES = 16 * 2**20

# Where an input comes from, unless that is a peer.
TIMER, JOB, PERSON, END = "timer", "job", "person", "end"

_GZIP = 31
_READ_BYTES = 2**12


class Input(NamedTuple):
    sent_crc: int
    now_ms: int
    source: str
    data: bytes


class Header(msgspec.Struct):
    format: int
    seed: Annotated[str, msgspec.Meta(pattern=r"\A-?[0-9]{1,4000}\Z")]  # as text, since it may be any size
    until_ms: int | None
    speed: float | None
    mode: Mode
    policy: Policy
    save_at_ms: tuple[int, ...]
    has_console: bool

    def setup(self, scenario: Scenario) -> Setup:
        return Setup(scenario, int(self.seed), *msgspec.structs.astuple(self)[2:])


def recording_path(folder: Path, node: str) -> Path:
    return folder / FOLDER / f"{node}.msgpack.gz"


class Recorder:
    def __init__(self, path: Path, setup: Setup) -> None:
        path.parent.mkdir(exist_ok=True)
        self._file, self._compressor = path.open("wb", buffering=0), zlib.compressobj(1, wbits=_GZIP)
        self._packer = msgpack.Packer(autoreset=False)
        self.add = self._packer.pack  # takes an entry, as a plain tuple
        options = (setup.until_ms, setup.speed, setup.mode, setup.policy, setup.save_at_ms, setup.has_console)
        self.add(msgspec.to_builtins(Header(FORMAT, str(setup.seed), *options)))

    def save(self, mode: int = zlib.Z_SYNC_FLUSH) -> None:
        self._file.write(self._compressor.compress(self._packer.bytes()) + self._compressor.flush(mode))
        self._packer.reset()

    def close(self) -> None:
        with self._file:
            self.save(zlib.Z_FINISH)


def read_recording(path: Path) -> tuple[Header, Iterator[Input]]:
    """One that is cut short is read as far as it goes. Raises InputError, and so does the iterator."""
    values = _values(path)
    try:
        first = next(values, None)
        if isinstance(first, dict) and first.get("format") != FORMAT:
            raise InputError(
                f"{path}: has format {first.get('format')!r:.20}, but this Blockpost reads format {FORMAT}"
            )
        return msgspec.convert(first, Header), _inputs(path, values)
    except msgspec.ValidationError as error:
        raise InputError(f"{path}: is not a recording: {error}") from None


def _inputs(path: Path, values: Iterator[object]) -> Iterator[Input]:
    for number, value in enumerate(values, 1):
        try:
            yield msgspec.convert(value, Input)
        except msgspec.ValidationError as error:
            raise InputError(f"{path}, entry {number}: is damaged: {error}") from None


def _values(path: Path) -> Iterator[object]:
    inflater, unpacker = zlib.decompressobj(_GZIP), msgpack.Unpacker(max_buffer_size=LARGEST_ENTRY_BYTES)
    try:
        with path.open("rb") as file:
            while chunk := file.read(_READ_BYTES):
                unpacker.feed(inflater.decompress(chunk))
                yield from unpacker
    except OSError as error:
        raise InputError(f"{path}: cannot be read: {error.strerror}") from None
    except (zlib.error, ValueError, TypeError, msgpack.UnpackException) as error:
        raise InputError(f"{path}: is damaged: {error}") from None
