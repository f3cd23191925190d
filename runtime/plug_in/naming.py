"""What `--policy` can name: one of our policies, a Python function, or a command."""

import shlex
import shutil
import sysconfig
from pathlib import Path
from typing import NamedTuple

from blockpost.nodes.base.options import PlugIn, Policy
from blockpost.topology.errors import InputError, unknown

COMMAND_PREFIX = "exec:"
LONGEST_LIMIT_S = 3600


class Command(NamedTuple):
    words: list[str]


class Function(NamedTuple):
    module: str
    name: str


def read_policy(text: str, limit_s: float | None) -> tuple[Policy, PlugIn | None]:
    """With a plug-in, the policy is the one that stands in for it. Nothing is looked for yet. Raises InputError."""
    if limit_s is not None and not 0 < limit_s <= LONGEST_LIMIT_S:
        raise InputError(f"the time limit is {limit_s:g} s, but must be above 0 and up to {LONGEST_LIMIT_S}")
    if text in [*Policy]:
        if limit_s is not None:
            raise InputError(f"a time limit is only for a plug-in, and {text} is built in")
        return Policy(text), None
    if text.encode(errors="replace").decode() != text:
        raise InputError(f"{text!r} is not UTF-8")
    target_of(text)
    return Policy.OPTIMISE, PlugIn(text, limit_s)


def target_of(text: str) -> Command | Function:
    """Raises InputError."""
    if text.startswith(COMMAND_PREFIX):
        try:
            words = shlex.split(text.removeprefix(COMMAND_PREFIX))
        except ValueError as error:
            raise InputError(f"{text!r} cannot be split into words: {str(error).lower()}") from None
        if not words:
            raise InputError(f"{text!r} names no command")
        return Command(words)
    module, colon, name = text.partition(":")
    if not colon:
        raise InputError(f"{unknown('policy', text, [*map(str, Policy)])} (or module:function, or exec:COMMAND)")
    if "/" in module or not all(module.split(".")) or not all(part.isidentifier() for part in name.split(".")):
        raise InputError(f"{text!r} is not module:function; for dispatch() in ./mine.py, give mine:dispatch")
    return Function(module, name)


def find_program(name: str) -> str | None:
    """As a shell would; or else among the programs that were installed with Blockpost."""
    found = shutil.which(name) or shutil.which(name, path=sysconfig.get_path("scripts"))
    return found and str(Path(found).absolute())
