"""The files that `node install` writes, with the real driver, under a real MicroPython."""

import ast
import random

import pytest

from p1link import packets
from p1relay.link.events import FramesDamaged
from p1relay.service.gateway import Service
from p1sim import meter
from tests.board.bench import FEATHER, TTGO
from tests.board.conftest import KEY, WITH_KEY, frames
from tests.support.broker import Subscriber, any_broker
from tests.support.serial_line import OLD_TELEGRAM, with_parity


def flashes(board):
    """In one round of the LED's pattern."""
    board.flashes_us.clear()
    board.run(4)
    return len(board.flashes_us)


def test_from_init_to_a_reading_on_the_broker(make_home, tmp_path):
    with any_broker(tmp_path) as port, Subscriber(port) as subscriber:
        home = make_home(*WITH_KEY, "--broker", f"127.0.0.1:{port}", "--state-dir", tmp_path / "db")
        with Service(home.config, open_radio=None) as service:
            home.world.observers.append(service.submit)
            home.board.boot()
            home.play(frames("smarty", 4), 10)
            readings = subscriber.wait_for_json("p1relay/house/readings")
    assert readings[0]["energy_import_kwh"] == pytest.approx(13351.177, abs=0.1)
    assert readings[0]["frame_counter"] - meter.DEFAULT_FIRST_COUNTER in range(4)


@pytest.mark.long
@pytest.mark.parametrize(
    ("layout", "key"), [("smarty", KEY), ("dsmr5", None)], ids=["tag", "digest"]
)
def test_a_thousand_frames_in_a_steady_heap(make_home, layout, key):
    home, sent = make_home(*(WITH_KEY if key else ())), frames(layout, 1000, key, interval=2)
    home.board.boot()
    home.board.run(25)
    heaps = []
    for start in range(0, 1000, 100):
        home.play(sent[start : start + 100], 2)
        heaps.append(home.board.measure_heap())
    print("heap", heaps)
    assert home.frames == sent
    assert [packets.kind_of(each.payload) for each in home.air].count(packets.SPARSE) > 990
    # What varies is the mask, by a few dozen positions.
    assert max(heaps[5:]) <= max(heaps[:5]) + 512
    assert (home.board.restarts, home.board.uart.lost_bytes) == ([], 0)
    uptime_s = home.board.clock.now_us / 1e6  # far beyond the ticks' wrap
    assert home.report.node_uptime_s == pytest.approx(uptime_s, abs=5)


@pytest.mark.long
def test_the_largest_frames_fit_the_heap_while_no_gateway_answers(make_home):
    home = make_home(*WITH_KEY, loss=1)
    home.board.boot()
    home.play([meter.encrypt(bytes(8162), counter, KEY) for counter in range(30)], 1)
    assert (home.board.restarts, home.board.console.text) == ([], "")
    assert flashes(home.board) == 2


@pytest.mark.long
def test_the_largest_frames_get_through(make_home):
    home, sent = make_home(*WITH_KEY), [meter.encrypt(bytes(8162), n, KEY) for n in range(30)]
    home.board.boot()
    home.play(sent, 10)
    assert home.frames
    assert set(home.frames) <= set(sent)
    assert home.board.restarts == []


@pytest.mark.long
def test_the_slowest_packets_starve_neither_uart_nor_watchdog(make_home):
    home, sent = make_home("--sf", 12), frames("dsmr5", 600, None, interval=1)
    home.board.boot()
    home.play(sent, 1)
    assert home.frames
    assert set(home.frames) <= set(sent)
    assert home.board.uart.lost_bytes == 0
    assert 3e6 < home.board.longest_hunger_us < 0.6e6 * home.board.watchdog_s


@pytest.mark.long
def test_the_led_and_the_heartbeat_tell_which_half_is_broken(make_home):
    home = make_home(*WITH_KEY)
    home.board.boot()
    home.board.run(45)
    assert (flashes(home.board), home.report.meter_silent) == (3, True)
    heard = len(home.events)
    home.board.run(60)
    assert len(home.events) > heard
    home.play([b"\x55" * 100] * 12, 1)
    assert (flashes(home.board), home.report.meter_garbled) == (3, True)
    home.play(frames("t210dr", 2), 10)
    assert (flashes(home.board), home.report.meter_silent) == (1, False)
    home.world.air.path_loss_db = 200
    home.play(frames("t210dr", 10), 10)
    # The node now searches at every spreading factor, and a long packet can swallow a flash.
    assert max(flashes(home.board) for _ in range(5)) == 2


def test_a_radio_that_loses_its_settings_is_set_up_again(make_home):
    home, sent = make_home(*WITH_KEY), frames("t210dr", 6)
    home.board.boot()
    home.play(sent[:3], 10)
    home.board.chip.power_cycle()
    home.play(sent[3:], 10)
    assert home.frames == sent
    assert {round(each.modulation.frequency_hz, -3) for each in home.air} == {869_525_000}


def test_a_radio_that_does_not_answer_is_shown_and_tried_again(make_home):
    home = make_home(*WITH_KEY)
    home.board.chip.readinto = lambda buffer: None
    home.board.boot()
    home.board.run(1)
    assert flashes(home.board) == 4
    del home.board.chip.readinto
    home.play(frames("t210dr", 3), 10)
    assert home.frames
    assert "the radio does not start" in home.board.console.text


def test_it_starts_again_after_an_exception_and_says_so(make_home):
    home = make_home(*WITH_KEY)
    module = home.drive / "lib/p1node/led.py"
    intact = module.read_text()
    module.write_text(intact + "def is_lit(*_):\n    raise MemoryError\n")
    home.board.boot()
    home.board.run(1)
    module.write_text(intact)
    home.play(frames("t210dr", 3), 10)
    assert "MemoryError" in home.board.console.text
    assert home.board.restarts[-1] == "reload"
    assert home.frames
    assert home.report.node_reset_cause == "exception"


def test_it_leaves_safe_mode(make_home):
    home = make_home(*WITH_KEY)
    home.board.boot("safemode.py")
    home.play(frames("t210dr", 3), 10)
    assert home.board.restarts == ["reset"]
    assert home.frames


@pytest.mark.parametrize(
    ("line", "complaint"),
    [
        ('P1RELAY_PIN_RX = "D99"', "P1RELAY_PIN_RX: this board has no pin named D99"),
        ('P1RELAY_PIN_CS = "LED"', "P1RELAY_PIN_*: LED in use"),
        ('P1RELAY_MAX_POWER_DBM = "loud"', "P1RELAY_MAX_POWER_DBM: give a whole number"),
    ],
)
def test_a_bad_setting_is_named_and_nothing_is_sent(make_home, line, complaint):
    home = make_home()
    home.add_setting(line)
    home.board.boot()
    home.board.run(10)
    assert complaint in home.board.console.text
    assert (flashes(home.board), home.air) == (5, [])


@pytest.mark.mostly_long(quick=2)
@pytest.mark.parametrize(
    ("wiring", "line", "uart", "spi"),
    [
        (FEATHER, "", "RX 115200 8 None", "SCK MOSI MISO"),
        (FEATHER, 'P1RELAY_PIN_RX = "D5"', "D5 115200 8 None", "SCK MOSI MISO"),
        (FEATHER, 'P1RELAY_SERIAL_FORMAT = "2400 8E1"', "RX 2400 8 even", "SCK MOSI MISO"),
        (TTGO, "", "D4 115200 8 None", "D5 D27 D19"),
    ],
)
def test_board_profiles_and_pin_overrides(make_home, wiring, line, uart, spi):
    home = make_home(*WITH_KEY, wiring=wiring)
    home.add_setting(line)
    home.board.boot()
    home.play(frames("t210dr", 2), 10)
    assert home.board.peripherals == [f"spi {spi}", f"uart {uart} {home.board.uart.buffer_size}"]
    assert home.frames


@pytest.mark.parametrize(
    ("arguments", "most_bytes"),
    [(("--sf", 7), 7000), (("--sf", 12, "--serial-format", "2400 8E1"), 1100)],
)
def test_the_uart_buffer_is_no_larger_than_the_settings_need(make_home, arguments, most_bytes):
    home = make_home(*arguments)
    home.board.boot()
    home.board.run(0.1)
    assert 0.8 * most_bytes < home.board.uart.buffer_size <= most_bytes


@pytest.mark.parametrize(
    ("reset_reason", "run_reason", "cause"),
    [
        ("WATCHDOG", "STARTUP", "watchdog"),
        ("SOFTWARE", "STARTUP", "software"),
        ("SOFTWARE", "AUTO_RELOAD", "reload"),
        ("WATCHDOG", "REPL_RELOAD", "reload"),
    ],
)
def test_the_watchdog_is_blamed_only_for_its_own_resets(make_home, reset_reason, run_reason, cause):
    home = make_home(*WITH_KEY)
    home.board.boot(reset_reason=reset_reason, run_reason=run_reason)
    home.play(frames("t210dr", 2), 10)
    assert home.report.node_reset_cause == cause


def test_an_idle_node_seldom_walks_its_heap(make_home):
    home = make_home()
    home.board.may_oversleep = False
    home.board.boot()
    home.board.run(10)
    assert 0 < home.board.heap_walks <= 20


@pytest.mark.parametrize("script", ["code.py", "safemode.py"])
def test_noise_on_the_console_does_not_end_it(make_home, script):
    home, sent = make_home(*WITH_KEY), frames("t210dr", 3)
    home.board.boot(script)
    home.board.run(0.1)
    for noise in (b"\x03", b"\x03\x03\x03\r\x01", b"\xf0\x04", random.Random(1).randbytes(128)):
        home.board.console.type(noise)
        home.board.run(0.5)
    home.board.run(4)
    home.play(sent, 10)
    assert home.frames == sent
    assert home.board.restarts[0] == ("reset" if script == "safemode.py" else "reload")


def test_a_person_at_the_console_is_told_how_to_end_it(make_home):
    home = make_home()
    home.board.boot()
    home.board.run(0.1)
    home.board.console.type(b"\x03")
    home.board.run(0.1)
    assert "type stop and press Enter" in home.board.console.text
    home.board.console.type(b"stop\r")
    home.board.run(0.3)
    assert (home.board.is_running, home.board.restarts) == (False, ["reload"])


def statements_of(script):
    """The line and column of each statement, but for the built-in imports and a bare `raise`."""
    tree = ast.parse(script)
    guarded = [each for each in tree.body if isinstance(each, ast.FunctionDef | ast.Try)]
    return sorted(
        (node.lineno, node.col_offset)
        for each in guarded
        for node in ast.walk(each)
        if isinstance(node, ast.stmt) and not isinstance(node, ast.Raise) and node is not each
    )


@pytest.mark.long
@pytest.mark.parametrize("script", ["code.py", "safemode.py"])
@pytest.mark.parametrize("exception", ["AttributeError", "KeyboardInterrupt"])
def test_no_exception_at_any_line_leaves_the_board_stopped(make_home, script, exception):
    home = make_home()
    path, board = home.drive / script, home.board
    intact = path.read_text()
    lines = intact.splitlines(keepends=True)
    # From the last `finally` on there is only the reset itself, and nowhere for Ctrl-C to strike.
    last_resort = max(place for place, line in enumerate(lines) if line.startswith("finally:"))
    places = [each for each in statements_of(intact) if each[0] <= last_resort]
    assert places
    for number, column in places:
        fault = " " * column + f"raise {exception}\n"
        path.write_text("".join([*lines[: number - 1], fault, *lines[number - 1 :]]))
        board.restarts.clear()
        board.boot(script)
        board.run(0.1)
        board.console.type(b"\x03")  # This takes code.py through its handlers.
        board.run(2.1)
        assert board.restarts, lines[number - 1]


def test_stop_also_ends_a_program_that_fails_at_every_start(make_home):
    home = make_home()
    (home.drive / "lib/p1node/led.py").write_text("raise ValueError")
    home.board.boot()
    home.board.run(5)
    assert home.board.is_running
    home.board.console.type(b"stop\r")
    home.board.run(5)
    assert not home.board.is_running


@pytest.mark.long
def test_as_memory_gets_short_it_takes_a_smaller_buffer_and_then_shows_a_blink_code(make_home):
    home, sent, buffers = make_home(*WITH_KEY), frames("t210dr", 60), []
    board, program = home.board, home.drive / "lib/p1node/firmware.py"
    intact = program.read_text()
    for ballast_bytes in range(16_000, 60_000, 4000):
        program.write_text(f"{intact}gc.collect()\nBALLAST = bytes({ballast_bytes})\n")
        board.boot()
        board.run(1)
        if flashes(board) == 6:
            break
        home.play([sent.pop(0) for _ in range(2)], 10)
        assert home.frames
        home.events.clear()
        buffers.append(board.uart.buffer_size)
    assert buffers[0] == 11_264 > buffers[-1] >= 2400
    assert ("too little free memory" in board.console.text, board.restarts) == (True, [])


@pytest.mark.parametrize("heap_kb", [130, 70])
def test_with_no_room_for_its_code_it_shows_a_blink_code(make_home, heap_kb):
    home = make_home()
    home.board.heap_kb = heap_kb
    home.board.boot()
    home.board.run(1)
    assert (flashes(home.board), home.board.restarts) == (6, [])
    assert "too little free memory" in home.board.console.text


def test_a_telegram_with_a_parity_error_is_counted_and_not_sent(make_home):
    home, sound = make_home("--serial-format", "9600 7E1"), with_parity(OLD_TELEGRAM)
    damaged = sound.replace(with_parity(b"(00002"), with_parity(b"(") + b"8" + with_parity(b"0002"))
    home.board.boot()
    home.play([sound, damaged, sound, sound], 10)
    assert home.frames == 3 * [OLD_TELEGRAM]
    [report] = [event for event in home.events if isinstance(event, FramesDamaged)]
    assert (report.count, "parity" in report.message) == (1, True)


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize(
    ("layout", "arguments"),
    [
        ("netznoe", (*WITH_KEY, "--auth-key", "none", "--serial-format", "2400 8E1")),
        ("e450", (*WITH_KEY, "--auth-key", "none", "--serial-format", "2400 8E1")),
        ("kamstrup", ("--serial-format", "2400 8N1")),
    ],
    ids=["M-Bus", "HDLC with blocks", "HDLC in clear"],
)
def test_a_binary_meter_is_relayed(make_home, layout, arguments):
    home, sent = make_home(*arguments), frames(layout, 8, KEY if "--key" in arguments else None)
    home.board.boot()
    for frame in sent:
        home.board.uart.send(frame, home.board.clock.now_us, len(frame) * 11_000_000 // 2400)
        home.board.run(10)
    assert home.frames == sent
    assert (home.board.restarts, home.board.uart.lost_bytes) == ([], 0)
