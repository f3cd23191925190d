"""A console in a process of its own, beside a run. It ends when its standard input does."""

import json
import os
import socket
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from threading import Event, Thread

from blockpost.analysis.run_folder.as_run import load_as_run
from blockpost.console.access import AccessPolicy

GRACE_S = 5


@contextmanager
def console_process(access: AccessPolicy, folder: Path) -> Iterator[None]:
    # In a session of its own, as the nodes are. The name is for `ps`.
    command = [sys.executable, "-P", "-m", __name__, "console", str(access.socket.fileno())]
    with access.socket:
        process = subprocess.Popen(
            command, stdin=subprocess.PIPE, pass_fds=[access.socket.fileno()], start_new_session=True, bufsize=0
        )
    assert process.stdin is not None
    try:
        process.stdin.write(json.dumps([str(folder), access.host, access.token]).encode() + b"\n")
        yield
    finally:
        process.stdin.close()
        with suppress(subprocess.TimeoutExpired):
            process.wait(GRACE_S)
        process.kill()
        process.wait()


def _main() -> None:
    from blockpost.console.live import Live
    from blockpost.console.server import serve

    name, host, token = json.loads(sys.stdin.readline())
    scenario, stop = load_as_run(Path(name)).scenario, Event()

    def await_end() -> None:
        os.read(sys.stdin.fileno(), 1)
        stop.set()

    Thread(target=await_end, daemon=True).start()
    serve(
        AccessPolicy(socket.socket(fileno=int(sys.argv[2])), host, token),
        scenario,
        Live.of_run(Path(name), scenario),
        stop,
    )


if __name__ == "__main__":
    _main()
