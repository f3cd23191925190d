"""Taps, and captures of our own and of others."""

import io
import struct

import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.analysis.captures.packets import Decoder
from blockpost.protocol.capture import ip, pcap
from blockpost.protocol.field import telegram
from blockpost.protocol.field.framing import frame

from support.commands import blockpost, eventually, started
from support.marks import SAMPLES, public_file
from support.runs import read_result, simulate
from support.scenarios import event


def last_line(finished):
    return finished.returncode, finished.stdout.splitlines()[-1]


def decoded_until_changed(path, frames, folder):
    """Every frame verifies, and all but one do after a bit of the fifth is flipped. Returns the first listing."""
    whole = blockpost("decode", path)
    assert last_line(whole) == (0, f"{frames} verified, 0 faulty, 0 other packets")
    data = path.read_bytes()
    target = list(pcap.read_capture(io.BytesIO(data).read))[4].data
    (folder / "changed").write_bytes(data.replace(target, target[:-12] + bytes([target[-12] ^ 1]) + target[-11:]))
    changed = blockpost("decode", folder / "changed")
    assert last_line(changed) == (1, f"{frames - 1} verified, 1 faulty, 0 other packets")
    return whole.stdout.splitlines()


def test_a_capture_is_decoded_whatever_its_interfaces_and_codes(tmp_path):
    lines = decoded_until_changed(SAMPLES / "rasta" / "points.pcapng", 29, tmp_path)
    assert [lines[number] for number in (7, 17, 28)] == [
        "06:00:00.162 192.0.2.96:9096 > 192.0.2.97:9097  RaSTA #5 0x60 > 0x61 retr-data"
        " sn=70006 cs=420001 ts=86162 cts=86160 crc=C code=8: SCI-P 'ALD' > 'P51' move left",
        "06:00:01.150 192.0.2.97:9097 > 192.0.2.96:9096  RaSTA #1 0x61 > 0x60 data"
        " sn=420001 cs=70003 ts=86150 cts=86120 crc=B code=16: SCI-P 'P51' > 'ALD' position left",
        "06:00:02.500 192.0.2.96:9096 > 192.0.2.97:9097  RaSTA #4 0x60 > 0x61 disc-req"
        " sn=70005 cs=420002 ts=86500 cts=86450 crc=D code=0: user request",
    ]


@pytest.mark.soak
@pytest.mark.parametrize(("name", "frames"), [("rasta_c_ESTW_C", 416), ("rasta_from_standard", 6)])
def test_every_frame_of_the_public_captures_verifies_until_one_is_changed(tmp_path, name, frames):
    decoded_until_changed(public_file(f"rasta/{name}.pcapng"), frames, tmp_path)


def test_a_tap_has_every_telegram_as_it_arrived_and_its_capture_decodes_the_same(tmp_path):
    (tmp_path / "bad.toml").write_text(event("link", corrupt=0.05))
    result = simulate("single-line", tmp_path / "run", events=tmp_path / "bad.toml")
    shown = blockpost("tap", result.folder).stdout.splitlines()
    assert blockpost("tap", result.folder, "--out", tmp_path / "all.pcapng").returncode == 0
    *decoded, total = blockpost("decode", tmp_path / "all.pcapng", "--scenario", "single-line").stdout.splitlines()
    damaged = sum(result.summary["telegrams"]["rejected_by_cause"].get(cause, 0) for cause in ("crc", "length"))
    assert (decoded, total) == (shown, f"{len(shown) - damaged:,} verified, {damaged} faulty, 0 other packets")
    assert [line[:12] for line in shown] == sorted(line[:12] for line in shown)
    assert any("field > comms-a" in line and "section BEC.1 occupied" in line for line in shown)
    bus = blockpost("tap", result.folder, "--on", "bus", "--from", "08:00").stdout.splitlines()
    assert bus == [line for line in shown if "main" in line.split("  ")[0] and line >= "08:00"] != []
    for options, cause in (
        (["--on", "bsu"], "did you mean 'bus'?"),
        (["--out", tmp_path / "all.pcapng"], "File exists"),
    ):
        refused = blockpost("tap", result.folder, *options)
        assert (refused.returncode, cause in refused.stderr) == (2, True)


def test_a_tap_follows_a_live_run_and_ends_with_it(tmp_path):
    with started("run", "single-line", "--link", "udp", "--speed", 300, "--out", tmp_path) as run:
        eventually((tmp_path / "endpoints.json").exists)
        with started("tap", tmp_path, "--on", "a") as tap:
            assert any("occupied" in line for line in tap.stdout)
            run.terminate()
            tap.stdout.read()
            assert (tap.wait(), run.wait()) == (0, 130)
    assert read_result(tmp_path).summary["tracking"]["wrong"] == 0


def test_telegrams_are_found_in_a_tcp_stream_in_an_old_pcap_file():
    stream = b"".join(frame(telegram.encode(telegram.Telegram(1, n, 0, telegram.StatusRequest()))) for n in range(3))
    file = struct.pack(">IHH4I", 0xA1B2C3D4, 2, 4, 0, 0, 65535, pcap.ETHERNET)
    for start, end in ((0, 10), (10, 25), (10, 25), (20, None)):  # one is sent again, and one overlaps
        tcp = struct.pack(">HHIIB7x", 5000, 5001, (2**32 - 15 + start) % 2**32, 0, 0x50) + stream[start:end]
        packet = bytes(12) + b"\x08\0" + struct.pack(">BxH4xBB2x", 0x45, 20 + len(tcp), 64, 6) + b"\x7f\0\0\1" * 2 + tcp
        file += struct.pack(">4I", 1, 2, len(packet), len(packet)) + packet
    decoder = Decoder({})
    texts = [one.text for packet in pcap.read_capture(io.BytesIO(file).read) for one in decoder.decode(packet)]
    assert texts == [f"#{n} status request" for n in range(3)]


def sample():
    writer, datagram = (
        pcap.Writer(),
        ip.as_udp(("127.0.0.1", 1), ("127.0.0.1", 2), b"\x24" + bytes(7) + b"\x1c" + bytes(27)),
    )
    kinds = (pcap.IPV4, pcap.BUS, pcap.TELEGRAMS)
    return writer.start() + b"".join(writer.add(pcap.Packet(7, kind, "a > b", datagram)) for kind in kinds)


@given(st.integers(0, len(sample())), st.binary(max_size=4), st.booleans())
def test_a_damaged_capture_is_read_or_refused(at, noise, is_cut):
    data = sample()[:at] + noise + (b"" if is_cut else sample()[at + len(noise) :])
    decoder = Decoder({})
    try:
        found = [one for packet in pcap.read_capture(io.BytesIO(data).read) for one in decoder.decode(packet)]
    except pcap.CaptureError:
        assert data != sample()
    else:
        assert len(found) == 3 or data != sample()
