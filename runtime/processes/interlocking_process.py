"""Our interlocking's process in a run, as the supervisor holds it: `blockpost interlocking`, kept alive."""

import subprocess
import sys
from contextlib import suppress
from pathlib import Path

from blockpost.analysis.run_folder.as_run import SCENARIO_FOLDER
from blockpost.nodes.base.interlocking_messages import INTERLOCKING
from blockpost.runtime.host import log_path
from blockpost.runtime.links.interlocking.table import as_hardware_file
from blockpost.runtime.links.model import ExternalInterlocking
from blockpost.topology.formats.files import write_whole
from blockpost.topology.formats.native.folder import SCENARIO_FILE

HARDWARE_FILE = "interlocking.toml"
STOPS_WITHIN_S = 2.0


class InterlockingProcess:
    def __init__(self, external: ExternalInterlocking, folder: Path) -> None:
        """Starts it. Raises InputError."""
        self._folder = folder.absolute()
        write_whole(folder / HARDWARE_FILE, as_hardware_file(external).encode())
        self._process, self.restarts = self._launch(), 0

    def _launch(self) -> subprocess.Popen[bytes]:
        scenario, hardware = self._folder / SCENARIO_FOLDER / SCENARIO_FILE, self._folder / HARDWARE_FILE
        command = [sys.executable, "-P", "-m", "blockpost.cli", INTERLOCKING, scenario, "--hardware", hardware]
        with log_path(self._folder, INTERLOCKING).open("ab") as log:
            # In a session of its own, so that Ctrl-C reaches only the supervisor.
            return subprocess.Popen(
                [*map(str, command), "--supervised"],
                stdin=subprocess.PIPE,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    @property
    def pid(self) -> int:
        return self._process.pid

    @property
    def status(self) -> int | None:
        """None while it runs, and below zero if a signal has ended it."""
        return self._process.poll()

    def restart(self) -> None:
        self.kill()
        self._process, self.restarts = self._launch(), self.restarts + 1

    def kill(self) -> None:
        self._process.kill()
        self.close()

    def close(self) -> None:
        assert self._process.stdin is not None
        self._process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(STOPS_WITHIN_S)
        self._process.kill()
        self._process.wait()
