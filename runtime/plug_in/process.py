"""A plug-in's process: how it is started, waited for and ended. What it prints goes to its log."""

import os
import re
import select
import shutil
import signal
import socket
import subprocess
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from tempfile import mkdtemp
from threading import Event

import msgspec

from blockpost.nodes.base.interventions import PlugInFault
from blockpost.nodes.base.options import PlugIn
from blockpost.runtime.plug_in import guard, worker
from blockpost.runtime.plug_in.naming import Command, Function, find_program, target_of

LARGEST_SOLUTION_BYTES = 8 * 2**20
LARGEST_LOG_BYTES = 2**20
IMPORT_WITHIN_S = 60
_POLL_S = 0.02
_READ_BYTES = 2**16
_TAIL_BYTES = 300


class PlugInError(Exception):
    def __init__(self, fault: PlugInFault, reason: str) -> None:
        super().__init__(reason)
        self.fault = fault


class PlugInProcess:
    """A function's process lasts until it hangs or dies. A command has a new one for each call.

    Only `cancelled` may be used by another thread than the one that calls.
    """

    def __init__(self, plug_in: PlugIn, log: Path | None) -> None:
        self._target, self._log = target_of(plug_in.name), log
        self._directory, self._module_path = str(Path.cwd()), plug_in.module_path
        self.cancelled = Event()
        self._folder = Path(mkdtemp(prefix="blockpost-plug-in-"))
        self.problem, self.solution = self._folder / "problem.json", self._folder / "solution.json"
        self._guard = subprocess.Popen(
            [sys.executable, "-I", "-S", guard.__file__, str(self._folder)],
            stdin=subprocess.PIPE,
            bufsize=0,
            start_new_session=True,
        )
        self._process: subprocess.Popen[bytes] | None = None
        self._worker: socket.socket | None = None
        self._has_imported = False
        self._tail = b""  # of what it has printed

    def prepare(self) -> None:
        """Finds the command, or imports the function unless that has been done. Raises PlugInError."""
        if isinstance(self._target, Command):
            self._program(self._target)
        elif not self._has_imported:
            try:
                self._start_worker(self._target)
                self._hear(IMPORT_WITHIN_S, f"module {self._target.module} was not imported")
            except PlugInError:
                self._end()
                raise
            self._has_imported = True

    def call(self, problem: bytes, limit_s: float) -> None:
        """Leaves the answer in the file `solution`. Raises PlugInError and OSError."""
        self._folder.mkdir(mode=0o700, exist_ok=True)  # temporary files may be swept away during a long run
        shutil.rmtree(self.solution, ignore_errors=True)  # in case it has taken the path for a folder's
        self.solution.unlink(missing_ok=True)
        self.problem.write_bytes(problem)
        self.prepare()
        self._tail = b""
        if isinstance(self._target, Command):
            self._run(self._target, limit_s)
        else:
            assert self._worker is not None
            with suppress(OSError):  # its death is noticed next
                self._worker.send(b"\n")
            self._hear(limit_s, "it gave no answer")
        if not self.solution.is_file():
            raise PlugInError("wrong", f"it wrote nothing to {{solution}}{self._last_words()}")
        self._check_size()

    def close(self) -> None:
        self._end()
        assert self._guard.stdin is not None
        self._guard.stdin.close()
        self._guard.wait()

    def _program(self, command: Command) -> str:
        name = command.words[0]
        if program := find_program(str(Path(self._directory, name)) if os.sep in name else name):
            return program
        raise PlugInError("crashed", f"there is no program {name!r} that can be run")

    def _run(self, command: Command, limit_s: float) -> None:
        paths = {"{problem}": str(self.problem), "{solution}": str(self.solution)}
        words = [re.sub(r"\{problem\}|\{solution\}", lambda found: paths[found[0]], word) for word in command.words]
        process = self._start([self._program(command), *words[1:]])
        self._wait(lambda: process.poll() is not None, limit_s, "it gave no answer")
        if status := self._end():
            raise self._death(status)

    def _start_worker(self, function: Function) -> None:
        self._worker, theirs = socket.socketpair()
        with theirs:
            arguments = [str(theirs.fileno()), *function, str(self.problem), str(self.solution)]
            command = [sys.executable, "-P", "-u", worker.__file__, *arguments, self._directory, *self._module_path]
            self._start(command, theirs.fileno())

    def _start(self, command: list[str], *descriptors: int) -> "subprocess.Popen[bytes]":
        try:
            self._process = process = subprocess.Popen(
                command,
                cwd=self._directory,
                stdin=subprocess.DEVNULL,
                stdout=subprocess.PIPE,
                stderr=subprocess.STDOUT,
                pass_fds=descriptors,
                start_new_session=True,
            )
        except (OSError, ValueError) as error:
            raise PlugInError("crashed", f"it cannot be started: {getattr(error, 'strerror', error)}") from None
        self._tell_guard(process.pid)
        return process

    def _hear(self, limit_s: float, lateness: str) -> None:
        """Waits for the worker's next line."""
        process, connection = self._process, self._worker
        assert process is not None and connection is not None

        def has_spoken() -> bool:
            return bool(_readable([connection.fileno()], 0))

        self._wait(lambda: has_spoken() or process.poll() is not None, limit_s, lateness)
        try:
            line = connection.recv(_READ_BYTES) if has_spoken() else b""
            failure = msgspec.json.decode(line, type=tuple[PlugInFault, str] | None)
        except (OSError, msgspec.DecodeError):
            with suppress(subprocess.TimeoutExpired):
                process.wait(1)
            raise self._death(self._end()) from None
        if failure:
            raise PlugInError(*failure)

    def _wait(self, is_done: Callable[[], bool], limit_s: float, lateness: str) -> None:
        """Ends the process if it gives up."""
        assert self._process is not None and self._process.stdout is not None
        output, deadline_s = self._process.stdout.fileno(), time.monotonic() + limit_s
        watched = [output, self._worker.fileno()] if self._worker else [output]
        try:
            while not is_done():
                if self.cancelled.is_set() or time.monotonic() > deadline_s:
                    raise PlugInError("late", f"{lateness} within {limit_s:g} s")
                self._check_size()
                if output in _readable(watched, _POLL_S if watched else _POLL_S / 10) and not self._keep_output(output):
                    watched.remove(output)
        except BaseException:
            self._end()
            raise
        if output in watched and _readable([output], 0):
            self._keep_output(output)

    def _check_size(self) -> None:
        if self.solution.is_file() and self.solution.stat().st_size > LARGEST_SOLUTION_BYTES:
            raise PlugInError("wrong", f"its solution is larger than the limit of {LARGEST_SOLUTION_BYTES >> 20} MiB")

    def _keep_output(self, output: int) -> bool:
        """False at its end. What the log has no room for is dropped."""
        data = os.read(output, _READ_BYTES)
        self._tail = (self._tail + data)[-_TAIL_BYTES:]
        if self._log and data:
            with suppress(OSError), self._log.open("ab") as log:
                log.write(data[: max(0, LARGEST_LOG_BYTES - log.tell())])
        return bool(data)

    def _last_words(self) -> str:
        lines = self._tail.decode(errors="replace").strip().splitlines()
        return f"; it last printed: {lines[-1].strip()}" if lines else ""

    def _death(self, status: int) -> PlugInError:
        ending = f"exited with status {status}"
        if status < 0:
            ending = f"was killed by signal {-status} ({signal.strsignal(-status)})"
        return PlugInError("crashed", f"it {ending}{self._last_words()}")

    def _end(self) -> int:
        """Kills whatever is left of it, and returns its exit status."""
        process, connection = self._process, self._worker
        self._process, self._worker, self._has_imported = None, None, False
        if connection:
            connection.close()
        if process is None:
            return 0
        with process:
            guard.end_session(process.pid)
        self._tell_guard(0)
        return process.returncode

    def _tell_guard(self, session: int) -> None:
        assert self._guard.stdin is not None
        with suppress(OSError):
            self._guard.stdin.write(b"%d\n" % session)


def _readable(descriptors: list[int], wait_s: float) -> list[int]:
    poller = select.poll()
    for descriptor in descriptors:
        poller.register(descriptor, select.POLLIN)
    return [descriptor for descriptor, _ in poller.poll(wait_s * 1000)]
