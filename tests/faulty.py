"""Blockpost's own parts, each with one fault put in: `python faulty.py FAULT ARGUMENT...`, as for `own.main`.

A fault is an edit of a module's source, made as it is imported.
"""

import sys
import tomllib
from importlib.machinery import SourceFileLoader
from pathlib import Path
from types import SimpleNamespace

_TABLES = tomllib.loads(Path(__file__).with_name("faults.toml").read_text())
FAULTS = {name: SimpleNamespace(**table) for name, table in _TABLES.items()}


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
    put_in(fault := FAULTS[sys.argv[1]])
    from blockpost.nodes.conformance import own

    own.main(fault.role, *sys.argv[2:])
