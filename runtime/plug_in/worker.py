"""The process in which a user's function lives for a whole run. It is run as a script, and needs nothing of Blockpost.

Its arguments are a socket, the module, the function, the problem's file, the solution's, and where modules may lie.
It says one line when it has imported the function, and then one for each line that it hears: `null`, or why it failed.
"""

import importlib
import json
import operator
import socket
import sys
import traceback
from collections.abc import Callable
from pathlib import Path
from typing import Any

_LONGEST_REASON = 300


def _described(error: BaseException) -> str:
    """With the last line of the user's own code that it passed."""
    frames = [frame for frame in traceback.extract_tb(error.__traceback__) if frame.filename != __file__]
    own = [frame for frame in frames if not frame.filename.startswith(("<", str(Path(json.__file__).parents[1])))]
    place = f" ({Path(own[-1].filename).name}, line {own[-1].lineno})" if own else ""
    return f"{type(error).__name__}: {error}"[:_LONGEST_REASON].removesuffix(": ") + place


def _call(function: Callable[[Any], Any], problem: Path, solution: Path) -> tuple[str, str] | None:
    try:
        result = function(json.loads(problem.read_bytes()))
    except BaseException as error:
        traceback.print_exc()
        return "crashed", f"it raised {_described(error)}"
    try:
        with solution.open("w", encoding="utf-8") as file:
            file.write(json.dumps(result, default=operator.index))  # which takes NumPy's integers
    except (TypeError, ValueError, RecursionError) as error:
        return "wrong", f"what it returned is not plain data: {error}"[:_LONGEST_REASON]
    return None


def _serve(descriptor: str, module: str, name: str, problem: str, solution: str, *folders: str) -> None:
    caller = socket.socket(fileno=int(descriptor))
    caller.set_inheritable(False)

    def say(failure: tuple[str, str] | None) -> None:
        caller.sendall(json.dumps(failure).encode() + b"\n")

    sys.path[:0], sys.argv[:] = folders, [module]
    try:
        function: Any = importlib.import_module(module)
    except BaseException as error:
        traceback.print_exc()
        say(("crashed", f"module {module} cannot be imported: {_described(error)}"))
        return
    for part in name.split("."):
        function = getattr(function, part, None)
    if not callable(function):
        say(("crashed", f"module {module} has no function {name}"))
        return
    say(None)
    while caller.recv(1):
        say(_call(function, Path(problem), Path(solution)))


if __name__ == "__main__":
    _serve(*sys.argv[1:])
