import random
from collections import Counter

import pytest
from hypothesis import given
from hypothesis import strategies as st

from cord_ros.interface.updates import Presence
from cord_ros.settings import Settings
from cord_ros.transport import wire
from cord_ros.transport.logs import MAX_PAGE_BYTES, Logs
from cord_ros.transport.missions import Mission
from cord_ros.transport.packet import Packet, Refused
from cord_ros.transport.radio import Radio

LOG = (0, 7)
ATTACHED = (0, 1)


class Unsketched:
    """These pages are opaque bytes, so they have no gist."""

    def welcome(self, log):
        return False


def holder():
    read, faults = [], Counter()

    def reader(log, page):
        return page != b"bad" and not read.append(page)

    return Logs(reader, Unsketched(), faults, {ATTACHED}), read, faults


def test_pages_are_read_once_and_in_order_however_they_come():
    logs, read, _ = holder()
    for number in (2, 0, 2, 4, 1, 0):
        logs.add(LOG, number, b"%d" % number)
    assert read == [b"0", b"1", b"2"]
    assert logs.want(LOG, 6) == wire.Want(LOG, 3, 3, 0b10, wire.NO_SKETCH)


@pytest.mark.parametrize(
    ("page", "fault"),
    [(b"bad", "log entry damaged"), (bytes(MAX_PAGE_BYTES + 1), "log entry too large")],
)
def test_a_refused_page_is_counted_and_not_held_and_a_good_copy_still_is(page, fault):
    logs, read, faults = holder()
    logs.add(LOG, 0, page)
    assert (logs.count(LOG), logs.digest, faults) == (0, 0, {fault: 1})
    logs.add(LOG, 0, b"good")
    assert read == [b"good"]


def test_a_journal_gives_the_same_logs_and_a_cut_one_is_refused():
    (logs, _, _), (again, _, _) = holder(), holder()
    for log in (LOG, (5, 5), LOG):
        logs.append(log, b"page")
    again.replay(logs.journal.rows.tobytes())
    assert (again.pages, again.digest) == (logs.pages, logs.digest)
    with pytest.raises(ValueError, match="cannot be read"):
        holder()[0].replay(logs.journal.rows.tobytes()[:-1])


def radios(count, **settings):
    logs = [holder()[0] for _ in range(count)]
    rest = None, Settings(**settings), Counter()
    return [Radio(r, r + 1, logs[r], Mission(), *rest) for r in range(count)], logs


def air(team, ticks, lost=lambda: False):
    for _ in range(ticks):
        for radio in team:
            radio.begin_tick(paused=False)
        for sender, sent in [(radio, radio.transmit(Presence(), [])) for radio in team]:
            for receiver, datagram in sent:
                for radio in team:
                    if radio is not sender and receiver in (None, radio.robot) and not lost():
                        radio.receive(datagram)


def test_a_page_that_several_hold_is_fetched_from_one():
    team, logs = radios(4)
    for holding in logs[:3]:
        for _ in range(50):
            holding.append((9, 9), bytes(1000))
    air(team, 10)
    assert logs[3].count((9, 9)) == 50
    assert sum(radio.bytes_sent for radio in team) < 1.3 * 50_000


def test_logs_get_through_heavy_loss_and_a_cap_and_more_than_a_hello_can_list():
    (team, logs), turns = radios(2, max_bytes_per_second=4000), iter(range(10**9))
    for serial in range(120):
        logs[0].append((0, serial), b"page")
    air(team, 1200, lost=lambda: next(turns) * 0.618 % 1 < 0.5)
    assert logs[1].digest == logs[0].digest
    assert team[0].bytes_sent <= 4000 * 60


def test_attachments_come_after_other_pages_and_are_not_missed():
    (team, logs), noise = radios(2, max_bytes_per_second=20_000), random.Random(0)
    for log in 30 * [ATTACHED] + 30 * [(5, 5)]:
        logs[0].append(log, noise.randbytes(1000))
    gossip = team[1].gossip
    air(team, 2)
    assert (gossip.missing, gossip.coming) == (30, 60)
    while gossip.missing:
        air(team, 1)
    assert logs[1].count(ATTACHED) <= 2 and gossip.coming >= 28
    air(team, 60)
    assert logs[1].digest == logs[0].digest and not gossip.coming


def test_news_is_not_young_until_its_pages_are_here():
    team, logs = radios(2, max_bytes_per_second=4000)
    air(team, 30)
    for _ in range(40):
        logs[0].append(LOG, random.Random(logs[0].count(LOG)).randbytes(1000))
    air(team, 160)
    assert logs[1].count(LOG) < 40 and team[1].ages.seconds()[0] > 8
    air(team, 200)
    assert logs[1].count(LOG) == 40 and team[1].ages.seconds()[0] <= 1.1


def test_ages_read_back_and_damaged_ones_are_refused():
    age = wire.Age(1023, 2**16 - 1, 5, 7, 6, 2**32 - 1)
    assert wire.decode(wire.encode_ages([age])).ages == [age]
    for record in (wire.encode_ages([age._replace(robot=1024)]), b"\x09\x03\x00abc"):
        with pytest.raises(Refused, match="malformed"):
            wire.decode(record)


def test_records_from_a_later_version_are_skipped():
    control = wire.Control(heard=7, acks=0b101)
    assert wire.decode(b"\x63\x02\x00ab" + control.encode()) == wire.Contents(control)


@given(st.binary(max_size=60), st.integers(1, 12))
def test_any_bytes_are_read_or_refused(body, tag):
    record = bytes([tag, len(body), 0]) + body
    for parse, data in ((wire.decode, record), (wire.decode, body), (Packet.decode, 3 * record)):
        try:
            parse(data)
        except Refused as fault:
            assert str(fault).startswith("packet ")


def test_packed_pages_read_back_and_cannot_unpack_to_more_than_their_limit():
    pages = [((0, 1), number, bytes([number]) * 50) for number in range(60)]
    record, count = wire.pack([wire.encode_page(*page) for page in pages], 300)
    assert len(record) <= 300 and count > 10
    assert wire.decode(record).pages == pages[:count]
    bomb, _ = wire.pack([wire.encode_page((0, 1), 0, bytes(60_000))], 300)
    with pytest.raises(Refused, match="malformed"):
        wire.decode(bomb)
