"""Coverage-guided fuzzing of the telegram and bus decoders. Needs `pip install atheris`.

    python tools/fuzz_decoders.py -max_total_time=60

Each input is tried as it is and under a valid header and CRC, which a fuzzer would never hit upon.
"""

import sys
from contextlib import suppress
from zlib import crc32

import atheris

with atheris.instrument_imports(include=["blockpost.protocol"]):
    from blockpost.protocol import bus
    from blockpost.protocol.bus.stream import Stream
    from blockpost.protocol.field import telegram
    from blockpost.protocol.field.link import LinkEnd

FRAMES = [
    bus.encode("peer", 1, body)
    for body in (
        bus.Update(1, [("section", "a", "clear")], [("1", "a")]),
        bus.Command(1, 2, "set_route", "a"),
        bus.Handover(1, "a", "1", "crossed"),
        bus.Resend(1),
        bus.Reset(),
    )
]


def try_input(data: bytes) -> None:
    sealed = b"\1" + data[:1] + b"\0\1" + data[1:3] + bytes(4) + len(data[3:]).to_bytes(2) + data[3:]
    for candidate in (data, sealed + crc32(sealed).to_bytes(4)):
        with suppress(telegram.TelegramError):
            link = LinkEnd(1, 1000, lambda _: None)
            link.accept(0, candidate)
            link.missing()
            decoded = telegram.decode(candidate)
            assert telegram.decode(telegram.encode(decoded)) == decoded

    choice, start, cut = data[:3].ljust(3, b"\0")
    frame = FRAMES[choice % len(FRAMES)]
    for candidate in (data, frame[:start] + data[3:] + frame[start + cut % 16 :]):
        with suppress(bus.BusError):
            Stream("own", "peer").receive(candidate)


if __name__ == "__main__":
    atheris.Setup(sys.argv, try_input)
    atheris.Fuzz()
