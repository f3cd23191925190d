"""A host's store: a folder for each run, which its nodes share, and for each node a lock and a mark."""

import fcntl
import re
import shutil
import time
from contextlib import suppress
from itertools import count
from pathlib import Path
from secrets import token_hex
from tempfile import mkdtemp

from blockpost.analysis.run_folder.creation import prepare_folder
from blockpost.runtime.recovery.recording import recording_path
from blockpost.topology.errors import InputError
from blockpost.topology.formats.files import write_whole
from blockpost.topology.formats.native.schema import Draft


class Store:
    def __init__(self, path: Path, node: str, draft: Draft, is_afresh: bool) -> None:
        """Raises InputError."""
        self._path, self._node, self._draft, self._is_afresh = path, node, draft, is_afresh
        self._fence, self._current = path / f".{node}.fenced", path / f".{node}.run"
        try:
            path.mkdir(parents=True, exist_ok=True)
            self._lock = (path / f".{node}.lock").open("w")
        except OSError as error:
            raise InputError(f"{path}: cannot be written: {error.strerror}") from None
        try:
            fcntl.flock(self._lock, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except BlockingIOError:
            self.close()
            raise InputError(f"{path}: is in use by another {node}, which is still running") from None
        if is_afresh:
            self._fence.unlink(missing_ok=True)
        elif self._fence.exists():
            self.close()
            raise InputError(
                f"{path}: this {node} has been replaced by another; to replace that in turn, give --afresh"
            )

    def close(self) -> None:
        self._lock.close()

    def fence(self) -> None:
        """Or whatever restarts it would make it the younger twin."""
        write_whole(self._fence, b"")

    def lead(self, terms: dict[str, str]) -> str:
        """For the field: the name of its unfinished run, or of a new one."""
        said = " ".join(terms.values())
        with suppress(OSError, ValueError):
            run, its_terms = self._current.read_text(encoding="utf-8").split("\n")
            if its_terms == said and not self._is_afresh:
                return run
        stem = re.sub(r"[^a-z0-9]+", "-", (self._draft.document.name or "").lower()).strip("-")[:40] or "run"
        run, self._is_afresh = f"{stem}-{time.strftime('%Y%m%d-%H%M%S')}-{token_hex(2)}", False
        write_whole(self._current, f"{run}\n{said}".encode())
        return run

    def has_recording(self) -> bool:
        """Whether this node has been in any run here, and is not to forget it."""
        return not self._is_afresh and any(recording_path(run, self._node).exists() for run in self._path.glob("*/"))

    def finish(self) -> None:
        self._current.unlink(missing_ok=True)

    def folder(self, run: str, is_unusable: bool) -> Path:
        """The last that has this node's recording. If that is unusable it is left as it is, and the next is taken."""
        folders = (self._path / (run + f"+{number}" * (number > 0)) for number in count())
        last = None
        while recording_path(folder := next(folders), self._node).exists():
            last = folder
        if last and not (is_unusable or self._is_afresh):
            return last
        self._is_afresh = False
        if not folder.exists():  # made whole and then named, since other nodes here may be making it too
            draft = prepare_folder(Path(mkdtemp(prefix=".new-", dir=self._path)) / "run", self._draft)
            with suppress(OSError):
                draft.rename(folder)
            shutil.rmtree(draft.parent)
        return folder
