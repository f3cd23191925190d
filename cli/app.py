"""Puts the commands together, and turns bad input into a message."""

import os
import sys
from importlib import import_module
from io import TextIOWrapper
from typing import Annotated

import typer

from blockpost.cli.process import BAD_INPUT, print_errors
from blockpost.topology.errors import InputError

# Each module's commands. Only the module that is asked for is imported, since all of them take a second.
_MODULES = {
    "centre": ("run",),
    "scenarios": ("check", "examples"),
    "importing": ("import",),
    "control_table": ("routes",),
    "timetabling": ("timetable",),
    "watching": ("console", "replay", "report", "export"),
    "hardware": ("elements", "serve", "tap", "decode"),
    "interlocking": ("interlocking",),
    "conformance": ("conform",),
    "deployment": ("node", "status", "deploy"),
    "campaign": ("campaign",),
    "capacity": ("capacity",),
    "yard": ("yard",),
    "solving": ("solve", "verify"),
}


def _show_version(is_asked: bool) -> None:
    if is_asked:
        from importlib.metadata import version

        print(f"blockpost {version('blockpost')}")
        raise typer.Exit


def blockpost(
    _: Annotated[
        bool, typer.Option("--version", callback=_show_version, is_eager=True, help="Show the version.")
    ] = False,
) -> None:
    """An emulator of a railway traffic control centre."""


def main() -> None:
    if isinstance(sys.stdout, TextIOWrapper):  # whose encoding may lack the letters of a name
        sys.stdout.reconfigure(errors="backslashreplace")
    app = typer.Typer(no_args_is_help=True, add_completion=False, pretty_exceptions_enable=False, rich_markup_mode=None)
    app.callback()(blockpost)
    asked = [name for name, commands in _MODULES.items() if sys.argv[1:] and sys.argv[1] in commands]
    for name in asked or _MODULES:
        app.add_typer(import_module(f"blockpost.cli.{name}").commands)
    try:
        app()
    except InputError as error:
        print_errors(error.messages)
        sys.exit(BAD_INPUT)
    except BrokenPipeError:  # as in `blockpost export ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
