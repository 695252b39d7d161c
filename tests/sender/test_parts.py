import pytest

from p1link import packets
from p1link.pacer import Pacer
from p1link.settings import AUTO, RadioSettings, SettingsError
from p1node.backlog import Backlog
from p1node.backoff import Backoff
from p1node.config import Settings
from p1node.health import Health
from p1node.search import Search
from p1node.ticks import Uptime
from p1node.transfer import Transfer

VALID = {"P1RELAY_NODE": "3", "P1RELAY_LINK_KEY": "0a" * 16}


def test_uptime_runs_on_through_ten_years_of_wraps():
    day_ms, elapsed = 86_400_000, [0]
    uptime = Uptime(lambda: (elapsed[0] - 65_000) % (1 << 29))
    for day in range(3653):
        elapsed[0] = day * day_ms
        assert uptime.now() == day * day_ms


@pytest.mark.parametrize(("size", "kept"), [(100, 8), (3000, 2), (8192, 1)])
def test_the_backlog_keeps_the_newest_within_its_bounds(size, kept):
    backlog = Backlog()
    for index in range(20):
        backlog.add(bytes([index]) * size, now=index)
    assert (len(backlog), backlog.skipped) == (kept, 20 - kept)
    assert backlog.first(len, 1 << 20, now=20).frame[0] == 20 - kept


@pytest.mark.parametrize(("cost_ms", "first"), [(5000, b"0"), (15_000, b"3")])
def test_frames_are_skipped_only_if_they_outrun_the_budget(cost_ms, first):
    backlog = Backlog()
    for index in range(4):
        backlog.add(b"%d" % index, now=10_000 * index)
    assert backlog.first(lambda _: cost_ms, 0, now=30_000).frame == first


def test_stale_frames_go_and_the_newest_gets_time_to_be_paid_for():
    backlog = Backlog()
    backlog.add(b"old", 0)
    backlog.add(b"new", 1)
    assert backlog.first(lambda _: 20_000, 0, now=80_000).frame == b"new"
    assert backlog.first(lambda _: 20_000, 0, now=81_000) is None


@pytest.mark.parametrize(
    ("times_s", "overdue_s"), [((10, 20, 30), 30), ((60, 120), 180), ((10, 20, 9000), 30)]
)
def test_a_meter_is_overdue_by_its_own_rate(times_s, overdue_s):
    health = Health("power_on", 0)
    for time_s in times_s:
        health.saw_frame(1000 * time_s)
    due = 1000 * (times_s[-1] + overdue_s)
    assert [health.meter_state(due - 1), health.meter_state(due)] == [
        packets.METER_TALKING,
        packets.METER_SILENT,
    ]


@pytest.mark.parametrize(("uptime_s", "interval_s"), [(100, 10), (580, 10), (600, 60), (9000, 60)])
def test_without_a_meter_it_reports_often_only_while_somebody_may_be_installing_it(
    uptime_s, interval_s
):
    health = Health("power_on", 0)
    health.report(0, False, 1000 * uptime_s)
    due = 1000 * (uptime_s + interval_s)
    assert [health.is_report_due(0, due - 1), health.is_report_due(0, due)] == [False, True]


def test_a_last_chunk_gets_twelve_more_rounds_before_the_transfer_counts_as_stuck():
    backlog = Backlog()
    backlog.add(bytes(1200), now=0)
    transfer = Transfer(backlog.first(len, 1 << 20, now=0), None, body_limit=242)
    two_missing, one_missing = bytes([0b11]), bytes([0b1])
    replies = [two_missing] * 13 + [one_missing] * 15
    goes_on = [transfer.follow(packets.MISSING, reply) for reply in replies]
    assert goes_on == [True] * 26 + [False] * 2


def new_search():
    settings = RadioSettings(spreading_factor=AUTO)
    return Search(settings, Pacer(settings, 0), Backoff(bytes))


def seconds_until_a_sweep(search):
    for second in range(1000):
        search.fail(1000, is_crowded=False, was_probe=False, now=1000 * second)
        if search.is_away:
            return second
    return None


def test_needless_sweeps_make_the_node_wait_up_to_four_times_as_long():
    search, waits_s = new_search(), []
    for _ in range(4):
        waits_s.append(seconds_until_a_sweep(search))
        search.settle(7)
    assert waits_s == pytest.approx([27, 54, 108, 108], abs=1)


@pytest.mark.parametrize(("factor", "replies"), [(7, 2000), (8, 1)], ids=["recovered", "moved"])
def test_the_longer_wait_ends_once_the_link_has_recovered_or_moved(factor, replies):
    search = new_search()
    for _ in range(2):
        seconds_until_a_sweep(search)
        search.settle(7)
    for _ in range(replies):
        search.settle(factor)
    assert seconds_until_a_sweep(search) == pytest.approx(27, abs=1)


def test_settings_may_come_as_numbers_or_as_text():
    config = Settings(
        {**VALID, "P1RELAY_NODE": 3, "P1RELAY_SPREADING_FACTOR": " 9"}.get
    ).node_config()
    assert (config.node, config.link_key, config.radio.spreading_factor) == (3, b"\n" * 16, 9)


@pytest.mark.parametrize(
    ("key", "value"),
    [
        ("node", "0"),
        ("node", None),
        ("link_key", "0a"),
        ("link_key", "xyz"),
        ("frequency_khz", "915000"),
        ("spreading_factor", "fast"),
        ("serial_format", "9601 8N1"),
    ],
)
def test_a_bad_setting_is_named(key, value):
    with pytest.raises(SettingsError) as caught:
        Settings({**VALID, f"P1RELAY_{key.upper()}": value}.get).node_config()
    assert caught.value.setting == key


@pytest.mark.parametrize(
    ("factor", "serial_format", "expected"),
    [("7", "115200 8N1", 6900), ("auto", "115200 8N1", 11_264), ("auto", "2400 8E1", 993)],
)
def test_the_uart_buffer_holds_what_arrives_during_the_longest_packet(
    factor, serial_format, expected
):
    given = {"P1RELAY_SPREADING_FACTOR": factor, "P1RELAY_SERIAL_FORMAT": serial_format}
    assert Settings((VALID | given).get).node_config().uart_buffer_bytes == expected
