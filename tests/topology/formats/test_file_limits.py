"""Files beyond the manual's limits are refused by a real process that has little memory or time."""

import gzip
import resource
import subprocess
import sys

import pytest

from support.scenarios import corridor, table, write_scenario

MEMORY_BYTES = 400 * 2**20
CPU_S = 30
MIB = 2**20
LOAD_EACH = """
import sys
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load

for name in sys.argv[1:]:
    try:
        load(name)
    except InputError as error:
        print(error.messages[-1])
    else:
        print("loaded")
"""
LINE = corridor({"P": {"loops_m": [700]}})
HEADER = "train,place\n"

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces a cap on memory")


def cap():
    resource.setrlimit(resource.RLIMIT_AS, (MEMORY_BYTES, MEMORY_BYTES))
    resource.setrlimit(resource.RLIMIT_CPU, (CPU_S, CPU_S))


def assert_refused(cases):
    """`cases` maps each scenario to what its last message must say."""
    command = [sys.executable, "-c", LOAD_EACH, *map(str, cases)]
    finished = subprocess.run(command, capture_output=True, text=True, preexec_fn=cap, check=False)
    assert finished.returncode == 0, finished.stdout + finished.stderr
    for cause, message in zip(cases.values(), finished.stdout.splitlines(), strict=True):
        assert cause in message
        assert len(message) < 1000


def test_toml_beyond_the_limits(tmp_path):
    cases = [
        ("a = " + "[" * 100_000, "line 3: brackets are nested deeper than the limit of 8"),
        ("a = " + "{ a = " * 100_000, "line 3: brackets are nested deeper"),
        ("a" + ".a" * 100_000 + " = 1", "line 3: a dotted key is nested deeper than the limit of 8"),
        ("[a" + '."a"' * 100_000 + "]", "line 3: a dotted key is nested deeper"),
        ("a = 0x" + "f" * MIB, "line 3: a key or a number is longer than the limit of 100"),
        ("[settings]\nspeed_kmh = 1e999", "expected a number <= 1000"),
        ("[settings]\nspeed_kmh = " + "9" * 100, "expected a number <= 1000"),
        (f"name = '{'x' * MIB}'", "of length <= 100"),
        ("a = [" + "[]," * MIB + "]", "more keys and values than the limit of 2,000,000"),
        ("".join(f"[a{n}.b.c]\n" for n in range(40_000)), "more different keys than the limit of 100,000"),
        ("a = {" + "".join(f"k{n}.b.c = []," for n in range(40_000)), "more different keys"),
        ("#" * 16 * MIB, "larger than the limit of 16 MiB"),
        ("[[track]]\n" * 1000, "... and more"),
    ]
    assert_refused({write_scenario(tmp_path / str(n), toml): cause for n, (toml, cause) in enumerate(cases)})


def test_timetables_beyond_the_limits(tmp_path):
    cases = [
        (HEADER + "\n" * 60 * MIB, "more rows than the limit of 500,000"),
        (HEADER + "x" * 8 * MIB, "line 2: is longer than the limit of 20,000"),
        (HEADER + ("," * 19_999 + "\n") * 1000, "more cells than the limit of 16,000,000"),
        (HEADER + '1,"' + "x\n" * 100_000, "line 2: is not valid CSV"),
        (HEADER + "1\n" * 100_000, "... and more"),
    ]
    scenarios = {}
    for number, (text, cause) in enumerate(cases):
        scenarios[path := write_scenario(tmp_path / str(number), LINE)] = cause
        path.with_name("timetable.csv").write_text(text)
    assert_refused(scenarios)


def test_endless_files(tmp_path):
    (tmp_path / "packed.toml").write_bytes(gzip.compress(b" " * MIB) * 1000)
    (tmp_path / "zero.toml").write_text(f'format = 1\ntimetable = "/dev/zero"\n{LINE}')
    names = ["/dev/zero", tmp_path / "packed.toml", tmp_path / "zero.toml"]
    assert_refused(dict.fromkeys(names, "larger than the limit of 64 MiB"))


def test_layouts_that_spell_out_too_much(tmp_path):
    cases = [
        "".join(table("station", id=f"S{n}", mains=2, loops_m=[500] * 20) for n in range(1500)),
        corridor({f"S{n}": {"mains": 2} for n in range(100)}, tracks=2, length_m=1e6, block_m=50),
    ]
    cause = "past the limit of 100,000 tracks and points"
    assert_refused({write_scenario(tmp_path / str(n), toml): cause for n, toml in enumerate(cases)})
