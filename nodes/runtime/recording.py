"""Everything that a node was given, in order, so that it can be given again.

A recording is gzipped msgpack: a header, an entry for each input, and a last entry if the node stopped cleanly.
Each entry carries the CRC-32 of all that the node had sent before it.
"""

import os
import zlib
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Annotated, NamedTuple

import msgpack
import msgspec

from blockpost.ext.gate import TIMER
from blockpost.nodes.node import Ends, Mode, Policy, Setup
from blockpost.nodes.wiring import FIELD, places
from blockpost.topology.errors import InputError
from blockpost.topology.layout import Layout
from blockpost.topology.scenario import Scenario

FORMAT = 1
FOLDER = "inputs"
LARGEST_ENTRY_BYTES = 16 * 2**20

# Where an input comes from, unless that is a peer.
JOB, PERSON, END = "job", "person", "end"
NOT_PEERS = TIMER, JOB, PERSON, END
# An entry whose source is one of these and a name is no input: it is kept for taps, since no other node has it.
TO_PEER, TO_DEVICE, FROM_DEVICE = NOTES = ">", "}", "{"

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
    ends: Ends
    bound: tuple[tuple[str, int], ...]
    devices: tuple[str, ...]
    absent: tuple[str, ...]
    has_real_links: bool

    def setup(self, scenario: Scenario) -> Setup:
        return Setup(scenario, int(self.seed), **{name: getattr(self, name) for name in self.__struct_fields__[2:]})


def recording_path(folder: Path, node: str) -> Path:
    return folder / FOLDER / f"{node}.msgpack.gz"


class Recorder:
    """It writes beside `path` until it is told to `take_over`, so that the recording there is never lost."""

    def __init__(self, path: Path, setup: Setup) -> None:
        path.parent.mkdir(exist_ok=True)
        self._path, self._draft = path, path.with_suffix(".partial")
        self._file, self._compressor = self._draft.open("wb", buffering=0), zlib.compressobj(1, wbits=_GZIP)
        self._packer = msgpack.Packer(autoreset=False)
        self.add = self._packer.pack  # takes an entry, as a plain tuple
        options = (getattr(setup, name) for name in Header.__struct_fields__[2:])
        self.add(msgspec.to_builtins(Header(FORMAT, str(setup.seed), *options)))

    def take_over(self) -> None:
        self.save()
        self._draft.replace(self._path)

    def save(self, mode: int = zlib.Z_SYNC_FLUSH) -> None:
        """After one failure it writes nothing more, which would not follow on."""
        data = self._compressor.compress(self._packer.bytes()) + self._compressor.flush(mode)
        self._packer.reset()
        try:
            while data:
                data = data[os.write(self._file.fileno(), data) :]
        except (OSError, ValueError) as error:
            self.abandon()
            raise OSError(
                getattr(error, "errno", None), getattr(error, "strerror", "it has failed"), self._path
            ) from None

    def abandon(self) -> None:
        self._file.close()

    def close(self) -> None:
        if not self._file.closed:
            with self._file:
                self.save(zlib.Z_FINISH)


class Recording:
    """One that is cut short, or still growing, is read as far as it goes. Every method raises InputError."""

    def __init__(self, path: Path) -> None:
        self._path, self._entries, self._inode = path, 0, 0
        self._rewind()
        first = next(self._values(), None)
        if isinstance(first, dict) and (version := first.get("format")) != FORMAT:
            raise InputError(f"{path}: has format {version!r:.20}, but this Blockpost reads format {FORMAT}")
        try:
            self.header = msgspec.convert(first, Header)
        except msgspec.ValidationError as error:
            raise InputError(f"{path}: is not a recording: {error}") from None

    def _rewind(self) -> None:
        self._offset, self._inflater = 0, zlib.decompressobj(_GZIP)
        self._unpacker = msgpack.Unpacker(max_buffer_size=LARGEST_ENTRY_BYTES)

    def read(self) -> Iterator[Input]:
        """What has not been read yet."""
        for value in self._values():
            self._entries += 1
            try:
                yield msgspec.convert(value, Input)
            except msgspec.ValidationError as error:
                raise InputError(f"{self._path}, entry {self._entries}: is damaged: {error}") from None

    def _values(self) -> Iterator[object]:
        try:
            yield from self._unpacker
            with self._path.open("rb") as file:
                inode, known = os.fstat(file.fileno()).st_ino, 0
                if self._inode not in (0, inode):  # its node has been restarted, and has written it out again
                    self._rewind()
                    known = 1 + self._entries
                self._inode = inode
                file.seek(self._offset)
                while chunk := file.read(_READ_BYTES):
                    self._offset += len(chunk)
                    self._unpacker.feed(self._inflater.decompress(chunk))
                    known -= sum(1 for _ in islice(self._unpacker, known))
                    yield from self._unpacker
        except OSError as error:
            raise InputError(f"{self._path}: cannot be read: {error.strerror}") from None
        except (zlib.error, ValueError, TypeError, msgpack.UnpackException) as error:
            raise InputError(f"{self._path}: is damaged: {error}") from None


def recordings(folder: Path, layout: Layout) -> dict[str, Recording]:
    """Of every node that was run. Raises InputError."""
    paths = {place.name: recording_path(folder, place.name) for place in places(layout)}
    first = Recording(next((path for path in paths.values() if path.exists()), paths[FIELD]))
    return {name: Recording(path) for name, path in paths.items() if name not in first.header.absent}
