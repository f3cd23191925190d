from zlib import crc32

import pytest
from hypothesis import given
from hypothesis import strategies as st

from blockpost.protocol.field import telegram, telephone
from blockpost.protocol.field.impairment import Impairment, ImpairmentPeriod
from blockpost.protocol.field.link import LinkEnd
from blockpost.protocol.field.telegram import Cause, Telegram, TelegramError, decode, encode

u16, u32, nibble = st.integers(0, 2**16 - 1), st.integers(0, 2**32 - 1), st.integers(0, 15)
bodies = st.one_of(
    st.builds(telegram.Changes, st.lists(st.tuples(u16, nibble))),
    st.builds(telegram.Status, st.lists(nibble).map(bytes)),
    st.builds(telegram.TrainNumber, u16, st.text(min_size=1, max_size=8)),
    *(st.builds(telegram.command_kind(verb), u32, st.just(verb), u16, u32, u32) for verb in telegram.Verb),
    st.builds(telegram.Crossings, st.lists(st.integers(0, 3), min_size=1).map(bytes)),
    st.just(telegram.CrossingsRequest()),
    st.builds(telegram.Reply, u32, st.booleans(), st.text(max_size=50)),
    st.just(telegram.StatusRequest()),
    st.builds(telegram.RepeatRequest, u16, u16),
    st.builds(telegram.Forgotten, u16),
    st.builds(telephone.Enquiry, u16, u16, st.text(max_size=8)),
    st.builds(telephone.Whereabouts, u16, st.booleans(), st.lists(u16), st.text(max_size=8)),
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


def ends():
    return LinkEnd(1, 1000, lambda _: None), LinkEnd(1, 1000, lambda _: None)


def test_a_link_counts_rejections_by_cause():
    sender, receiver = ends()
    first, second = (sender.wrap(5000, telegram.StatusRequest()) for _ in range(2))
    receiver.accept(5000, first)
    stranger = LinkEnd(9, 1000, lambda _: None).wrap(5000, telegram.StatusRequest())
    for now_ms, data in [
        (5000, first),
        (5000, stranger),
        (7000, second),
        (5000, second[:-1]),
        (5000, second[:-1] + b"?"),
    ]:
        with pytest.raises(TelegramError):
            receiver.accept(now_ms, data)
    assert receiver.rejected == {"sequence": 1, "address": 1, "age": 1, "length": 1, "crc": 1}
    assert len(receiver.accept(5000, second)) == 1


@given(st.permutations(range(12)), st.sets(st.integers(0, 10)))
def test_telegrams_that_are_lost_or_out_of_order_come_out_in_order_once_repeated(order, lost):
    sender, receiver = ends()
    sent = [sender.wrap(0, telegram.Forgotten(1000 + n)) for n in range(12)]
    received = [one for n in order if n not in lost for one in receiver.accept(0, sent[n])]
    for request in receiver.missing():
        received += [one for data in sender.repeat(request) for one in receiver.accept(600_000, data)]
    assert [one.sequence for one in received] == list(range(12))


def test_sequence_numbers_wrap_without_a_gap():
    sender, receiver = ends()
    assert all(receiver.accept(0, sender.wrap(0, telegram.StatusRequest())) for _ in range(2**16 + 5))


@pytest.mark.parametrize("is_lost", [True, False])
def test_word_of_a_forgotten_telegram_does_not_hold_when_its_number_comes_round_again(is_lost):
    sender, receiver = ends()
    first = sender.wrap(0, telegram.StatusRequest())
    if not is_lost:
        receiver.accept(0, first)
    receiver.accept(0, sender.wrap(0, telegram.Forgotten(0)))
    assert receiver.is_gap_hopeless == is_lost
    receiver.skip_gap()
    for _ in range(2**16 - 2):
        receiver.accept(0, sender.wrap(0, telegram.StatusRequest()))
    sender.wrap(0, telegram.StatusRequest())
    receiver.accept(0, sender.wrap(0, telegram.StatusRequest()))
    assert receiver.missing() == [telegram.RepeatRequest(0, 1)]
    assert not receiver.is_gap_hopeless


def test_each_impairment_hits_its_share_and_only_in_its_time():
    link = Impairment(
        [ImpairmentPeriod(1000, 2000, loss=0.1, duplicate=0.2, reorder=0.3, corrupt=0.4, delay_ms=50)], "seed"
    )
    assert [link.carry(at_ms, b"telegram") for at_ms in (999, 2000)] == [[(999, b"telegram")], [(2000, b"telegram")]]
    fates = [link.carry(1000, b"telegram") for _ in range(5000)]
    arrived = [fate for fate in fates if fate]
    shares = [
        1 - len(arrived) / len(fates),
        sum(len(fate) == 2 for fate in arrived) / len(arrived),
        sum(fate[0][0] > 1050 for fate in arrived) / len(arrived),
        sum(fate[0][1] != b"telegram" for fate in arrived) / len(arrived),
    ]
    assert shares == pytest.approx([0.1, 0.2, 0.3, 0.4], abs=0.025)


def test_a_slow_link_queues_and_then_drops():
    link = Impairment([ImpairmentPeriod(0, None, bit_rate=100)], "seed")
    arrivals = [at_ms for _ in range(100) for at_ms, _ in link.carry(0, bytes(10))]
    assert arrivals == list(range(1000, 62_000, 1000))
