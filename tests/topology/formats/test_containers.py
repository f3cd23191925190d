"""Zip containers, formats that are refused by name, and the limits on files to import."""

import bz2
import resource
import sqlite3
import struct
import subprocess
import sys
import zipfile
import zlib
from contextlib import closing

import pytest

from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load

from support.railjson import diamond

MEMORY_CAP_BYTES = 400 * 2**20
LOAD_EACH = """
import sys
from blockpost.topology.errors import InputError
from blockpost.topology.formats.loading import load
for path in sys.argv[1:]:
    try:
        load(path)
    except InputError as error:
        print(error.messages[0])
"""


def zipped(path, files, method=zipfile.ZIP_STORED):
    with zipfile.ZipFile(path, "w", method) as archive:
        for name, content in files.items():
            archive.writestr(name, content)
    return path


def forged(path, packed, method):
    """An archive whose headers say that `packed` expands to 100 bytes."""
    data = bytearray(zipped(path, {"simulation.json": packed}).read_bytes())
    for method_at in (8, data.rindex(b"PK\x01\x02") + 10):
        struct.pack_into("<H", data, method_at, method)
        struct.pack_into("<I", data, method_at + 14, 100)
    path.write_bytes(data)
    return path


def bzip2_of_zeros(blocks):
    """Repeats the bits of one packed mebibyte, since packing a gigabyte takes seconds. The stream has no end."""
    bits = "".join(f"{byte:08b}" for byte in bz2.compress(bytes(2**20)))
    stream = bits[:32] + bits[32 : bits.rindex(f"{0x177245385090:048b}")] * blocks
    return int(stream, 2).to_bytes(len(stream) // 8)


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_DEFLATED, zipfile.ZIP_STORED])
def test_a_zip_is_known_by_its_first_bytes(tmp_path, method):
    plain = diamond("crossing").write(tmp_path)
    packed = zipped(tmp_path / "infra.toml", {"notes.json": "[]", "simulation.json": plain.read_text()}, method)
    assert load(packed).scenario == load(plain).scenario


@pytest.mark.parametrize("method", [zipfile.ZIP_BZIP2, zipfile.ZIP_DEFLATED])
def test_a_zip_with_any_byte_damaged_is_refused_or_reads_the_same(tmp_path, method):
    path = zipped(tmp_path / "a.ts2", {"simulation.json": '{"track_sections": [{"id": "t", "length": 9}]}'}, method)
    whole, scenario = path.read_bytes(), load(path).scenario
    for index in range(len(whole)):
        path.write_bytes(whole[:index] + bytes([whole[index] ^ 0x81]) + whole[index + 1 :])
        try:
            assert load(path).scenario == scenario
        except InputError as error:
            assert str(error).startswith(str(path))


def test_an_sqlite_file_is_refused_as_an_old_ts2(tmp_path):
    with closing(sqlite3.connect(tmp_path / "old.json")) as database:
        database.execute("CREATE TABLE trackitems (tiid)")
    with pytest.raises(InputError, match=r"old\.json: is an SQLite database, the format of TS2 0\.5"):
        load(tmp_path / "old.json")


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1250"])
@pytest.mark.parametrize(("root", "name"), [("railml", "railML"), ("r:railML", "railML"), ("svg", "XML")])
def test_railml_is_refused_by_its_root(tmp_path, encoding, root, name):
    data = f'<?xml version="1.0"?>\n<!-- Łódź <railml> -->\n<{root} version="3.1"></{root}>'.encode(encoding)
    (tmp_path / "net.txt").write_bytes(data)
    for path in (tmp_path / "net.txt", zipped(tmp_path / "net.railmlx", {"net.railml": data})):
        with pytest.raises(InputError, match=f"{path.name}: is {name};"):
            load(path)


def test_broken_json_is_refused_with_its_line(tmp_path):
    (tmp_path / "a.json").write_text('{\n"track_sections": [\n{"id": "t",, "length": 9}]}')
    with pytest.raises(InputError, match=r"a\.json, line 3: is not valid JSON"):
        load(tmp_path / "a.json")


@pytest.mark.skipif(sys.platform != "linux", reason="other systems do not enforce RLIMIT_AS")
def test_files_past_the_limits_are_refused_under_a_memory_cap(tmp_path):
    def plain(name, text):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    deflater = zlib.compressobj(wbits=-zlib.MAX_WBITS)
    mebibyte = deflater.compress(bytes(2**20)) + deflater.flush(zlib.Z_FULL_FLUSH)
    with zipped(huge := tmp_path / "huge.ts2", {"a": ""}).open("r+b") as file:
        file.truncate(2**30)
    causes = {
        forged(
            tmp_path / "bzip2.ts2", bzip2_of_zeros(blocks=1024), zipfile.ZIP_BZIP2
        ): "expands to more than the limit of 64 MiB",
        forged(tmp_path / "deflate.ts2", mebibyte * 1024, zipfile.ZIP_DEFLATED): "expands to more than the limit",
        huge: "larger than the limit of 64 MiB",
        zipped(tmp_path / "many.ts2", dict.fromkeys(map(str, range(1001)), "")): "more files than the limit of 1000",
        plain("wide.json", '{"trackItems": [' + "[]," * 8_000_000 + "[]]}"): "than the limit of 2,000,000",
        plain("deep.json", '{"trackItems": ' + "[" * 64 + "]" * 64 + "}"): "the limit is 64 levels",
        plain("deeper.json", '{"track_sections": ' + "[" * 1_000_000): "the limit is 64 levels",
        plain("long.json", '{"track_sections": [' + "{}," * 900_000 + "{}]}"): "than the limit of 32,000",
    }
    finished = subprocess.run(
        [sys.executable, "-c", LOAD_EACH, *causes],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_AS, (MEMORY_CAP_BYTES,) * 2),
        capture_output=True,
        text=True,
        check=False,
    )
    assert finished.stderr == ""
    for (path, cause), message in zip(causes.items(), finished.stdout.splitlines(), strict=True):
        assert message.startswith(str(path))
        assert cause in message
