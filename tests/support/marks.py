"""Where the tests find things, and which of them belong to `make soak`."""

import os
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
SAMPLES = ROOT / "tests" / "samples"
TS2_SAMPLE = SAMPLES / "ts2" / "alderwick.json"
RAILJSON_SAMPLE = SAMPLES / "railjson" / "ferrin.json"


def part_and_whole(until):
    """For a test of a long day: part of it, and under `make soak` the whole."""
    return pytest.mark.parametrize("until", [until, pytest.param(None, marks=pytest.mark.soak)])


def some_in_soak(quick, more):
    return [*quick, *(pytest.param(value, marks=pytest.mark.soak) for value in more)]


def public_file(name):
    """Other people's files are not part of the project, so only tests marked `soak` may ask for one."""
    if not (folder := os.environ.get("BLOCKPOST_PUBLIC_DATA")):
        pytest.skip("BLOCKPOST_PUBLIC_DATA does not name a folder of public data files")
    if not (path := Path(folder, name).resolve()).exists():
        pytest.skip(f"the public data file {path} does not exist")
    return path
