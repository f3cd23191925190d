from zlib import crc32

import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.protocol import telegram
from blockpost.protocol.link import LinkEnd
from blockpost.protocol.telegram import Cause, Telegram, TelegramError, decode, encode

u16, u32, nibble = st.integers(0, 2**16 - 1), st.integers(0, 2**32 - 1), st.integers(0, 15)
bodies = st.one_of(
    st.builds(telegram.Changes, st.lists(st.tuples(u16, nibble))),
    st.builds(telegram.Status, st.lists(nibble).map(bytes)),
    st.builds(telegram.TrainNumber, u16, st.text(min_size=1, max_size=8)),
    st.builds(telegram.Command, u32, st.sampled_from(telegram.Verb), u16, u32, u32),
    st.builds(telegram.Reply, u32, st.booleans(), st.text(max_size=50)),
    st.just(telegram.StatusRequest()),
)
telegrams = st.builds(Telegram, u16, u16, u32, bodies)


def sealed(data):
    return data + crc32(data).to_bytes(4)


def test_the_bytes_of_a_status():
    data = encode(Telegram(2, 7, 1000, telegram.Status(bytes([1, 2, 3]))))
    assert data == sealed(bytes.fromhex("01 02 0002 0007 000003e8 0004 0003 1230"))


@given(telegrams)
def test_a_telegram_reads_back_as_sent(sent):
    received = decode(encode(sent))
    assert (received, type(received.body)) == (sent, type(sent.body))


@given(telegrams, st.data())
def test_any_flipped_bit_is_noticed(sent, data):
    damaged = bytearray(encode(sent))
    damaged[data.draw(st.integers(0, len(damaged) - 1))] ^= 1 << data.draw(st.integers(0, 7))
    with pytest.raises(TelegramError):
        decode(bytes(damaged))


@given(st.sampled_from([0, *telegram.KINDS.values()]), st.binary(max_size=40))
def test_any_body_under_a_good_crc_is_rejected_or_read_faithfully(kind, body):
    data = sealed(bytes([1, kind]) + bytes(8) + len(body).to_bytes(2) + body)
    try:
        received = decode(data)
    except TelegramError as error:
        assert error.cause in (Cause.KIND, Cause.LENGTH, Cause.RANGE)
    else:
        assert decode(encode(received)) == received


def test_a_link_counts_rejections_by_cause_and_notices_gaps():
    sender, receiver = LinkEnd(1, 1000, lambda _: None), LinkEnd(1, 1000, lambda _: None)
    first, _, third, fourth = (sender.wrap(5000, telegram.StatusRequest()) for _ in range(4))
    assert receiver.accept(5000, first)[1] is False
    stranger = LinkEnd(9, 1000, lambda _: None).wrap(5000, telegram.StatusRequest())
    for now_ms, data in [(5000, first), (5000, stranger), (7000, third), (5000, third[:-1]), (5000, third[:-1] + b"?")]:
        with pytest.raises(TelegramError):
            receiver.accept(now_ms, data)
    assert receiver.rejected == {"sequence": 1, "address": 1, "age": 1, "length": 1, "crc": 1}
    assert [receiver.accept(5000, data)[1] for data in (third, fourth)] == [True, False]


def test_sequence_numbers_wrap_without_a_gap():
    sender, receiver = LinkEnd(1, 1000, lambda _: None), LinkEnd(1, 1000, lambda _: None)
    assert not any(receiver.accept(0, sender.wrap(0, telegram.StatusRequest()))[1] for _ in range(2**16 + 5))
