import math

from cord_ros.transport.channel import Outbox, Piece


def round_trip(outbox, sent, answered):
    outbox.acknowledge(outbox.number(sent, True, []), 1, answered)


def test_a_lost_piece_does_not_wait_as_long_as_the_last_outage():
    outbox, piece = Outbox(), Piece(b"x", 1)
    round_trip(outbox, 0, 500)
    outbox.post(0, 1, [piece])
    assert outbox.due(500, math.inf) == ([[piece]], False)
    assert outbox.due(510, math.inf) == ([], False)
    for now in range(510, 526):
        round_trip(outbox, now, now + 1)
    assert outbox.due(526, math.inf) == ([[piece]], False)


def test_over_a_jittery_link_a_few_pieces_are_repeated_sooner_than_many():
    outbox = Outbox()
    for ticks in (5, 5, 20):
        round_trip(outbox, 0, ticks)
    few, many = [Piece(b"x", 1)], [Piece(b"y", 1) for _ in range(30)]
    outbox.post(0, 1, few)
    outbox.post(1, 1, many)
    sent = {now: outbox.due(now, math.inf)[0] for now in (100, 104, 108, 123)}
    assert [sum(map(len, datagrams)) for datagrams in sent.values()] == [31, 0, 1, 31]
