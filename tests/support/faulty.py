"""Blockpost's own parts, each with one fault put in: `python faulty.py NAME ARGUMENT...`.

A fault is an edit of a module's source, made as it is imported. One of FAULTS takes the arguments of `own.main`, and
one of BUGS those of `blockpost`.
"""

import sys
import tomllib
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import SimpleNamespace


def _read(file):
    tables = tomllib.loads(Path(__file__).with_name(file).read_text())
    return {name: SimpleNamespace(**table) for name, table in tables.items()}


FAULTS, BUGS = _read("faults.toml"), _read("bugs.toml")


def put_in(fault):
    get_code = SourceFileLoader.get_code

    def edited(loader, name):
        if not loader.path.endswith(fault.file):
            return get_code(loader, name)
        source = loader.get_source(name)
        assert source.count(fault.right) == 1, f"{fault.file} has changed"
        return compile(source.replace(fault.right, fault.wrong), loader.path, "exec")

    SourceFileLoader.get_code = edited


if __name__ == "__main__":
    put_in(fault := (FAULTS | BUGS)[name := sys.argv.pop(1)])
    if name in BUGS:
        from blockpost.cli.app import main

        main()
    else:
        from blockpost.harness.conformance import own

        own.main(fault.role, *sys.argv[1:])
