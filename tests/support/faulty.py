"""Blockpost's own parts, each with one fault put in: `python faulty.py NAME ARGUMENT...`.

A fault is an edit of a module's source, made as it is imported. One of FAULTS takes the arguments of `own.main`, and
any other those of `blockpost`.
"""

import sys
import tomllib
from importlib import import_module
from importlib.machinery import SourceFileLoader
from inspect import isclass, isfunction
from pathlib import Path
from types import SimpleNamespace


def _read(file):
    tables = tomllib.loads(Path(__file__).with_name(file).read_text())
    return {name: SimpleNamespace(**table) for name, table in tables.items()}


FAULTS, BUGS = _read("faults.toml"), _read("bugs.toml")
INTERLOCKING_FAULTS = _read("interlocking_faults.toml")


def put_in(fault):
    get_code = SourceFileLoader.get_code

    def edited(loader, name):
        if not loader.path.endswith(fault.file):
            return get_code(loader, name)
        source = loader.get_source(name)
        assert source.count(fault.right) == 1, f"{fault.file} has changed"
        return compile(source.replace(fault.right, fault.wrong), loader.path, "exec")

    SourceFileLoader.get_code = edited


def put_in_here(fault, monkeypatch):
    """Into a module that this process has imported already. The edit must lie within a function."""
    module = import_module("blockpost." + fault.file.removesuffix(".py").replace("/", "."))
    source = Path(module.__file__).read_text()
    assert source.count(fault.right) == 1, f"{fault.file} has changed"
    edited = {"__name__": module.__name__}
    exec(compile(source.replace(fault.right, fault.wrong), module.__file__, "exec"), edited)
    pairs = [
        (vars(module)[name], new) for name, new in edited.items() if getattr(new, "__module__", "") == module.__name__
    ]
    pairs += [(vars(old).get(name), part) for old, new in pairs if isclass(new) for name, part in vars(new).items()]
    for old, new in pairs:
        if isfunction(old) and old.__code__.co_filename == module.__file__:
            monkeypatch.setattr(old, "__code__", new.__code__)


if __name__ == "__main__":
    put_in(fault := (FAULTS | BUGS | INTERLOCKING_FAULTS)[name := sys.argv.pop(1)])
    if name not in FAULTS:
        from blockpost.cli.app import main

        main()
    else:
        from blockpost.harness.conformance import own

        own.main(fault.role, *sys.argv[1:])
