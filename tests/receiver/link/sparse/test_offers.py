"""Masks and questions, when the budget in a packet changes or the node lacks its masks."""

from p1link.mask import StandingMasks, unpack_mask
from tests.receiver.link.sparse.exchange import (
    BUDGET,
    digest,
    edited,
    relayed,
    sealed,
    telegrams,
)

SMALLEST = BUDGET._replace(body_limit=56)


def test_the_smallest_packets_will_do():
    assert len(relayed("tag", sealed("tag", telegrams(100)), budget=SMALLEST).whole) == 1


def test_an_offer_is_repeated_until_a_frame_begins():
    receiver = relayed("plain", telegrams(1)).receiver
    offer = receiver.offer(BUDGET)
    assert offer
    assert receiver.offer(BUDGET) == offer
    receiver.begin_frame(1)
    assert receiver.offer(BUDGET) == b""


def test_masks_follow_the_room_down_and_up():
    texts = [
        edited(text, b"96.13.0()", b"96.13.0(%s)" % (b"41" * (place % 3)))
        for place, text in enumerate(telegrams(30))
    ]
    exchange = relayed("plain", texts[:3])
    assert len(exchange.receiver.offer(BUDGET)) > SMALLEST.body_limit
    assert 0 < len(exchange.receiver.offer(SMALLEST)) <= SMALLEST.body_limit
    masks = StandingMasks()
    masks.replace(exchange.receiver.offer(BUDGET))
    assert all(masks.for_frame(text, BUDGET.body_limit) for text in texts)


def test_a_question_that_no_longer_fits_is_asked_anew():
    texts = telegrams(1) + telegrams(900, seed=2)[-1:]
    receiver = relayed("plain", texts[:1]).receiver
    mask = unpack_mask(receiver.offer(BUDGET))
    receiver.begin_frame(None)
    frame = receiver.take_sample(mask.pick(texts[1]) + digest(texts[1]), digest)
    wide = receiver.question(BUDGET)
    assert frame is None
    assert len(wide) > SMALLEST.body_limit
    narrow = receiver.question(SMALLEST)
    assert receiver.take_answer(wide[:1] + unpack_mask(wide[1:]).pick(texts[1])) is None
    assert receiver.question(SMALLEST) == narrow
    while question := receiver.question(SMALLEST):
        assert len(question) <= SMALLEST.body_limit
        frame = receiver.take_answer(question[:1] + unpack_mask(question[1:]).pick(texts[1]))
    assert frame == texts[1]


def test_a_frame_that_comes_whole_brings_the_masks_again():
    texts = telegrams(3)
    receiver = relayed("plain", texts[:2]).receiver
    receiver.begin_frame(1)
    receiver.learn(texts[2])
    assert unpack_mask(receiver.offer(BUDGET)).fits(texts[2])


def test_a_sample_of_no_masks_size_leads_to_chunks():
    receiver = relayed("plain", telegrams(1)).receiver
    receiver.begin_frame(1)
    assert receiver.take_sample(bytes(200), digest) is None
    assert receiver.question(BUDGET) is None
