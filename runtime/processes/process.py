"""A node's process, as its supervisor holds it."""

import socket
import subprocess
import sys
from contextlib import suppress
from multiprocessing.connection import Connection

from blockpost.runtime.lockstep.coordination import LockstepRole
from blockpost.runtime.processes.launch_spec import LaunchSpec


class NodeProcess:
    def __init__(self, spec: LaunchSpec) -> None:
        """It does nothing until it is told its launch spec."""
        self.spec, self.name = spec, spec.wiring.name
        ours, theirs = socket.socketpair()
        with theirs:
            # In a session of its own, so that Ctrl-C reaches only the supervisor. The name is for `ps`.
            command = [sys.executable, "-P", "-m", "blockpost.runtime.processes.child", self.name, str(theirs.fileno())]
            self.process = subprocess.Popen(
                command, pass_fds=[theirs.fileno()], stdin=subprocess.DEVNULL, start_new_session=True
            )
        self._socket = ours
        self.control = Connection(ours.dup().detach())
        self.endpoints: dict[str, str] | None = None
        self.is_ready = self.is_halted = self.has_finished = False
        self.lockstep_role: LockstepRole | None = (
            None  # what it leaves to its successor, once it is halted to be killed
        )

    def tell_spec(self, pickled_config: bytes) -> None:
        with suppress(OSError):
            self.control.send_bytes(pickled_config)
        self.tell({name: value for name, value in vars(self.spec).items() if name != "config"})

    def tell(self, message: object) -> None:
        with suppress(OSError):  # its death is noticed when its reports end
            self.control.send(message)

    def ask_to_stop(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_WR)

    def kill(self) -> None:
        self.process.kill()
        self.process.wait()
        self.control.close()
        self._socket.close()
