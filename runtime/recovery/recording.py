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

from blockpost.ext.kernel.input_recorder import TIMER
from blockpost.nodes.base.options import EndCondition, Mode, PlugIn, Policy
from blockpost.nodes.base.wiring import FIELD, node_wirings
from blockpost.nodes.main.config import Carryover
from blockpost.protocol.field.states import ElementKind
from blockpost.runtime.config import RunConfig
from blockpost.runtime.release import FIRST_RELEASE, RELEASE
from blockpost.topology.errors import InputError
from blockpost.topology.model.layout import Layout
from blockpost.topology.model.scenario import Scenario

FORMAT = 1
FOLDER = "inputs"
LARGEST_ENTRY_BYTES = 16 * 2**20

# Where an input comes from, unless that is a peer.
JOB, PERSON, END = "job", "person", "end"
NOT_PEERS = TIMER, JOB, PERSON, END
# An entry whose source is one of these and a name is no input: it is kept for taps, since no other node has it.
TO_PEER, FROM_PEER, TO_DEVICE, FROM_DEVICE = NOTES = ">", "<", "}", "{"

_GZIP = 31
_READ_BYTES = 2**12


class Input(NamedTuple):
    sent_crc: int
    now_ms: int
    source: str
    data: bytes


class Origin(msgspec.Struct, frozen=True):
    """Who began a recording, and on what. All but the release is set only by an upgrade in the middle of a run."""

    release: Annotated[str, msgspec.Meta(pattern=r"\A[\w.+-]{1,40}\Z")] = RELEASE
    rerun_until_ms: int = 0  # the field's day was simulated again up to this time
    carryover: Carryover | None = None  # for main
    earlier_rows: dict[str, int] = {}  # in each table of the journal


class Header(msgspec.Struct):
    format: int
    seed: Annotated[str, msgspec.Meta(pattern=r"\A-?[0-9]{1,4000}\Z")]  # as text, since it may be any size
    until_ms: int | None
    speed: float | None
    mode: Mode
    policy: Policy
    save_at_ms: tuple[int, ...]
    has_console: bool
    ends: EndCondition
    bound: tuple[tuple[ElementKind, int], ...]
    devices: tuple[str, ...]
    absent: tuple[str, ...]
    has_real_links: bool
    plug_in: PlugIn | None = None
    reports_plan: bool = False
    external_areas: tuple[str, ...] = ()
    origin: Origin = msgspec.field(default_factory=lambda: Origin(FIRST_RELEASE))

    def run_config(self, scenario: Scenario) -> RunConfig:
        return RunConfig(scenario, int(self.seed), **{name: getattr(self, name) for name in _OPTIONS})


_OPTIONS = Header.__struct_fields__[2:-1]  # as in RunConfig


def recording_path(folder: Path, node: str) -> Path:
    return folder / FOLDER / f"{node}.msgpack.gz"


class RecordingWriter:
    """It writes beside `path` until it is told to `take_over`, so that the recording there is never lost."""

    def __init__(self, path: Path, config: RunConfig, origin: Origin) -> None:
        path.parent.mkdir(exist_ok=True)
        self._path, self._draft = path, path.with_suffix(".partial")
        self._file, self._compressor = self._draft.open("wb", buffering=0), zlib.compressobj(1, wbits=_GZIP)
        self._packer = msgpack.Packer(autoreset=False)
        self.add = self._packer.pack  # takes an entry, as a plain tuple
        options = {name: getattr(config, name) for name in _OPTIONS}
        self.add(msgspec.to_builtins(Header(FORMAT, str(config.seed), **options, origin=origin)))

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
        self.path, self._entries, self._inode = path, 0, 0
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
                raise InputError(f"{self.path}, entry {self._entries}: is damaged: {error}") from None

    def _values(self) -> Iterator[object]:
        try:
            yield from self._unpacker
            with self.path.open("rb") as file:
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
            raise InputError(f"{self.path}: cannot be read: {error.strerror}") from None
        except (zlib.error, ValueError, TypeError, msgpack.UnpackException) as error:
            raise InputError(f"{self.path}: is damaged: {error}") from None


def recordings(folder: Path, layout: Layout) -> dict[str, Recording]:
    """Of every node that was run. Raises InputError."""
    paths = {wiring.name: recording_path(folder, wiring.name) for wiring in node_wirings(layout)}
    first = Recording(next((path for path in paths.values() if path.exists()), paths[FIELD]))
    return {name: Recording(path) for name, path in paths.items() if name not in first.header.absent}
