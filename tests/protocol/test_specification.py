"""The specification says what the code does, and the golden vectors pin what both say."""

import json
import re
import runpy
from typing import get_args

import msgpack
import pytest

from blockpost.harness.conformance.requirements import REQUIREMENTS
from blockpost.protocol import bus
from blockpost.protocol.field import framing, link, telegram
from blockpost.protocol.rasta import Settings, pdu
from blockpost.protocol.sci import telegrams as sci

from support.commands import blockpost
from support.marks import ROOT

PAGES = sorted((ROOT / "docs/reference/specification").glob("*.md"))
VECTORS = json.loads((ROOT / "protocol/vectors.json").read_text())
filled = runpy.run_path(str(ROOT / "tools/specification.py"))["filled"]


def vectors(name, is_valid=True):
    chosen = [vector for vector in VECTORS[name] if ("rejected" not in vector) == is_valid]
    return pytest.mark.parametrize("vector", chosen, ids=[vector["name"] for vector in chosen])


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_has_the_codes_own_tables(page):
    assert filled(page.read_text()) == page.read_text(), "run tools/specification.py"


def test_drift_is_noticed(monkeypatch):
    page = (ROOT / "docs/reference/specification/telegrams.md").read_text()
    monkeypatch.setattr(link, "SILENCE_MS", 1000)
    assert filled(page) != page


def test_every_requirement_stands_once_and_nothing_else_is_cited():
    text = "".join(page.read_text() for page in PAGES)
    assert sorted(re.findall(r"^\| \*\*(\S+)\*\*", text, re.MULTILINE)) == sorted(REQUIREMENTS)
    assert set(re.findall(r"\b[TFCBKRS]-\d+\b", text)) == set(REQUIREMENTS)


def test_the_vectors_ship_with_the_command_and_cover_every_kind():
    assert json.loads(blockpost("conform", "--vectors").stdout) == VECTORS
    assert {vector.get("kind") for vector in VECTORS["telegrams"]} == {None, *telegram.KINDS.values()}
    types = {vector["frame"]["body"]["type"] for vector in VECTORS["bus"] if "frame" in vector}
    assert types == {kind.__name__.lower() for kind in get_args(bus.Body)}
    assert {vector["pdu"]["type"] for vector in VECTORS["rasta"] if "pdu" in vector} == set(pdu.Kind)


@vectors("telegrams")
def test_a_valid_telegram(vector):
    found = telegram.decode(data := bytes.fromhex(vector["hex"]))
    values = [
        list(v) if isinstance(v, bytes) else v.name.lower() if isinstance(v, telegram.Verb) else v for v in found.body
    ]
    assert found[:3] == (vector["address"], vector["sequence"], vector["stamp_ms"])
    assert (telegram.KINDS[type(found.body)], json.loads(json.dumps(values))) == (
        vector["kind"],
        [*vector["body"].values()],
    )
    assert telegram.encode(found) == data


@vectors("telegrams", is_valid=False)
def test_an_invalid_telegram(vector):
    with pytest.raises(telegram.TelegramError, match=vector["rejected"]):
        telegram.decode(bytes.fromhex(vector["hex"]))


@vectors("framing")
def test_a_stream_of_frames(vector):
    data, wanted = bytes.fromhex(vector["hex"]), [bytes.fromhex(text or "") for text in vector["telegrams"]]
    assert framing.Deframer().feed(data) == wanted
    assert (b"".join(map(framing.frame, wanted)) == data) == vector["canonical"]


@vectors("bus")
def test_a_valid_frame(vector):
    frame = bus.decode(data := bytes.fromhex(vector["hex"]))
    assert msgpack.unpackb(data) == vector["frame"]
    assert (bus.encode(frame.sender, frame.seq, frame.body) == data) == vector["canonical"]


@vectors("bus", is_valid=False)
def test_an_invalid_frame(vector):
    with pytest.raises(bus.BusError) as caught:
        bus.decode(bytes.fromhex(vector["hex"]))
    assert isinstance(caught.value, bus.UnreadableBodyError) == (vector["rejected"] == "body")


def read_datagram(vector):
    settings = Settings(**vector["settings"] | {"md4": tuple(vector["settings"]["md4"])})
    number, data = pdu.unwrap(bytes.fromhex(vector["hex"]), settings.crc)
    return settings, number, pdu.decode(data, settings)


@vectors("rasta")
def test_a_valid_datagram(vector):
    settings, number, found = read_datagram(vector)
    assert [number, *found[:-1], found.body.hex()] == [vector["number"], *vector["pdu"].values()]
    assert pdu.wrap(number, pdu.encode(found, settings), settings.crc).hex() == vector["hex"]


@vectors("rasta", is_valid=False)
def test_an_invalid_datagram(vector):
    with pytest.raises(pdu.RastaError, match=vector["rejected"]):
        read_datagram(vector)


@vectors("sci")
def test_a_valid_sci_telegram(vector):
    found = sci.decode(data := bytes.fromhex(vector["hex"]), vector["byte_order"])
    assert [*found[:-1], found.payload.hex()] == [vector[key] for key in found._fields]
    assert sci.encode(found, vector["byte_order"]) == data


@vectors("sci", is_valid=False)
def test_an_invalid_sci_telegram(vector):
    with pytest.raises(sci.SciError):
        sci.decode(bytes.fromhex(vector["hex"]), vector["byte_order"])
