"""The files that `radio install` writes, under MicroPython, behind a pseudo-terminal."""

import random
import select
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager

import pytest

from p1link import usb_lines as lines
from p1link.settings import RadioSettings
from p1relay.service.sources.radio_errors import RadioUnavailableError
from p1relay.service.sources.serial_port import Port
from p1relay.service.sources.usb_radio import open_usb_radio
from p1relay.simulation.radio import modelled_radio
from p1sim.clock import DeviceClock
from p1sim.sx1276 import SX1276
from tests.board.bench import FEATHER, TTGO
from tests.board.usb_bench import UsbBench
from tests.receiver.service.rig import (
    NODE_METER,
    READINGS,
    Gateway,
    config_text,
    counters,
    smarty_frames,
)
from tests.support.broker import LOOPBACK, Subscriber, any_broker, wait_until
from tests.support.environment import run_p1relay

SETTINGS = RadioSettings(868_300, 8, 10)
# Every byte that a console might act on, in a packet of the largest size.
AWKWARD = bytes(range(255))
# A band without a duty cycle, so that the test does not wait for airtime.
FREE_BAND = "frequency = 869.85\npower_dbm = 7"


@pytest.fixture
def bench(tmp_path, request):
    with UsbBench(tmp_path, getattr(request, "param", FEATHER)) as bench:
        yield bench


@contextmanager
def tuned(bench):
    with open_usb_radio(str(bench.path), SETTINGS) as radio:
        radio.maintain(0)
        yield radio


def another_sends(bench, packet, settings=SETTINGS):
    """Call it while the bench is paused."""
    bench.radio.run(0.01)
    chip = SX1276("other", bench.world.air, DeviceClock(bench.world.timeline))
    other = modelled_radio(chip, settings)
    other.maintain(0)
    other.send(packet)


def hear(bench, radio, packet, settings=SETTINGS):
    with bench.paused():
        another_sends(bench, packet, settings)
    return wait_until(radio.receive)


def send(bench, radio, packet):
    """On a loaded machine a try can miss its deadline."""
    count = len(bench.sent)

    def is_sent():
        radio.maintain(0)
        radio.send(packet)
        radio.is_receiving()  # by its answer, the air has seen the packet end
        return bench.sent[count:]

    [transmission] = wait_until(is_sent)
    return transmission


def gateway_text(bench, port):
    return config_text(port, f'[radio]\nserial = "{bench.path}"\n{FREE_BAND}\n{NODE_METER}')


@pytest.mark.long
def test_a_nodes_frame_reaches_the_broker_and_again_after_an_unplug(bench, tmp_path):
    frames = smarty_frames(3)
    with (
        any_broker(tmp_path) as port,
        Subscriber(port) as subscriber,
        Gateway(tmp_path, gateway_text(bench, port)) as gateway,
    ):
        bench.add_node(gateway.config_file)
        bench.meter_sends(frames[0])
        assert subscriber.wait_for_json(READINGS)[0]["energy_import_kwh"] == 13351.177
        bench.unplug()
        gateway.wait_for_log("no such device")
        bench.plug_in()
        bench.meter_sends(frames[1])
        subscriber.wait_for(READINGS, 2)
        with bench.paused():
            bench.radio.boot(reset_reason="WATCHDOG")
        bench.meter_sends(frames[2])
        assert counters(subscriber.wait_for_json(READINGS, 3)) == [1, 2, 3]
    assert (bench.radio.restarts, bench.radio.console.lost_bytes) == ([], 0)
    # One station served throughout, so the later frames did not have to go whole.
    chunks = [each for each in bench.air if each.sender != "radio" and len(each.payload) > 200]
    assert sum(len(each.payload) for each in chunks if each.heard_by) < 2 * len(frames[0])


@pytest.mark.long
def test_the_gateway_starts_without_it_and_doctor_checks_it(bench, tmp_path):
    bench.unplug()
    with any_broker(tmp_path) as port:
        with Gateway(tmp_path, gateway_text(bench, port)) as gateway:
            gateway.wait_for_log("no such device")
            bench.plug_in()
            gateway.wait_for_log("the radio listens on 869.85 MHz")
        bench.add_node(gateway.config_file)
        bench.meter_sends(*smarty_frames(12))
        result = run_p1relay("doctor", "--config", gateway.config_file)
    assert result.returncode == 0, result.stdout
    assert "node 1 is heard" in result.stdout


@pytest.mark.parametrize("bench", [FEATHER, TTGO], ids=["Feather", "TTGO"], indirect=True)
def test_every_byte_passes_both_ways(bench):
    with tuned(bench) as radio:
        sent = send(bench, radio, AWKWARD)
        heard = hear(bench, radio, AWKWARD[::-1])
    assert (sent.payload, sent.power_dbm, sent.modulation.spreading_factor) == (AWKWARD, 10, 8)
    assert round(sent.modulation.frequency_hz, -3) == 868_300_000
    assert (heard.packet, round(heard.rssi_dbm)) == (AWKWARD[::-1], 10 - 110)
    assert bench.radio.console.lost_bytes == 0


def test_it_works_behind_a_url(bench):
    def bridge():
        with server.accept()[0] as client, closing(Port(str(bench.path), lines.BAUD_RATE)) as port:
            while True:
                client.sendall(port.read(0.002))
                if select.select([client], [], [], 0)[0]:
                    if not (data := client.recv(4096)):
                        return
                    port.write(data)

    with socket.create_server((LOOPBACK, 0)) as server, ThreadPoolExecutor() as threads:
        threads.submit(bridge)
        with open_usb_radio(f"socket://{LOOPBACK}:{server.getsockname()[1]}", SETTINGS) as radio:
            assert send(bench, radio, AWKWARD).payload == AWKWARD
            assert hear(bench, radio, b"heard").packet == b"heard"


def test_it_keeps_its_tuning_over_a_reset(bench):
    slower = RadioSettings(869_525, 9)
    with tuned(bench) as radio:
        radio.tune(slower)
        with bench.paused():
            bench.radio.boot(reset_reason="WATCHDOG")
        radio.send(b"lost, since the board has yet to be tuned")
        assert bench.sent == []
        assert send(bench, radio, b"hello").modulation.spreading_factor == 9
        assert hear(bench, radio, b"again", slower).packet == b"again"


def test_it_senses_the_channel(bench):
    def sensed_during_a_packet():
        with bench.paused():
            another_sends(bench, AWKWARD)
        level_dbm, was_receiving = radio.level_dbm(), radio.is_receiving()
        return was_receiving and level_dbm > -105

    with tuned(bench) as radio:
        assert (radio.level_dbm() < -110, radio.is_receiving()) == (True, False)
        wait_until(sensed_during_a_packet)


def test_noise_in_both_directions_spoils_no_packet(bench):
    rng = random.Random(1)

    def noisy(data):
        if rng.random() < 0.1:
            data = data[:20] + b"\x04" + data[21:]
        return rng.randbytes(8).replace(b"\x03", b"") + b"\xf0\x1b]0;code.py\x1b\\" + data

    with tuned(bench) as radio:
        bench.radio.console.spoil_input = bench.radio.console.spoil_output = noisy
        packets = [rng.randbytes(size) for size in (5, lines.PART_BYTES, lines.PART_BYTES + 1, 130)]
        assert [send(bench, radio, packet).payload for packet in packets] == packets
    assert (bench.radio.is_running, bench.radio.restarts) == (True, [])


def test_a_crash_at_work_is_quoted_and_the_board_comes_back(bench):
    with tuned(bench) as radio:
        bench.radio.console.type(b"\x03")
        with pytest.raises(RadioUnavailableError, match='crashed with "KeyboardInterrupt"'):
            wait_until(radio.receive)
    with tuned(bench) as radio:
        assert send(bench, radio, b"hello").modulation.spreading_factor == 8
    assert bench.radio.restarts == ["reload"]


@pytest.mark.long
def test_the_log_and_doctor_quote_a_crash_at_the_start(bench, tmp_path):
    (bench.drive / "lib/p1node/led.py").write_text("import micropython\nmicropython.kbd_intr(-1)")
    with bench.paused():
        bench.radio.boot()
    quote = "object has no attribute 'kbd_intr'"
    with any_broker(tmp_path) as port:
        with Gateway(tmp_path, gateway_text(bench, port)) as gateway:
            gateway.wait_for_log(quote)
        result = run_p1relay("doctor", "--config", gateway.config_file)
    assert (result.returncode, quote in " ".join(result.stdout.split())) == (1, True)


def test_a_request_that_arrives_late_is_not_sent(bench):
    with tuned(bench) as radio:
        held = []
        bench.radio.console.spoil_input = lambda data: held.append(data) or b""
        radio.send(b"too late")
        wait_until(lambda: held)
        with bench.paused():
            bench.radio.console.spoil_input = bytes
            bench.radio.run(3)
            bench.radio.console.type(b"".join(held))
        wait_until(lambda: f" {lines.LATE} " in bench.radio.console.text)
    assert bench.sent == []


@pytest.mark.long
def test_without_a_host_it_falls_silent_and_waits_for_the_next(bench):
    with tuned(bench), bench.paused():
        bench.radio.run(lines.HOST_GONE_MS / 1000 + 1)
        printed = bench.radio.console.text
        another_sends(bench, b"nobody listens")
        bench.radio.flashes_us.clear()
        bench.radio.run(4)
        assert (bench.radio.console.text, len(bench.radio.flashes_us)) == (printed, 2)
    with tuned(bench) as radio:
        assert hear(bench, radio, b"somebody does").packet == b"somebody does"
    assert bench.sent == []


def test_a_host_that_stops_reading_does_not_hold_the_board_up(bench):
    with tuned(bench) as radio:
        with bench.paused():
            bench.radio.console.is_read = False
            another_sends(bench, b"nobody reads")
            bench.radio.run(1)
            bench.radio.console.is_read = True
        assert hear(bench, radio, bytes(range(255))).packet == bytes(range(255))
    assert bench.radio.longest_hunger_us < 500_000


def test_a_board_left_in_the_repl_is_started(bench):
    bench.radio.console.type(b"stop\r")
    wait_until(lambda: not bench.radio.is_running)
    with tuned(bench) as radio:
        assert radio.level_dbm() < -110


def test_another_version_is_named(bench):
    module = bench.drive / "lib/p1link/usb_lines.py"
    module.write_text(module.read_text() + "VERSION += 1\n")
    with bench.paused():
        bench.radio.boot()
    advice = f"has version {lines.VERSION + 1} .* needs version {lines.VERSION}.*`radio install`"
    with pytest.raises(RadioUnavailableError, match=advice), tuned(bench):
        pass


def test_a_dead_chip_and_a_wrong_pin_are_named(bench):
    bench.radio.chip.readinto = lambda buffer: None
    with pytest.raises(RadioUnavailableError, match="the radio does not start"), tuned(bench):
        pass
    (bench.drive / "settings.toml").write_text('P1RELAY_PIN_CS = "D99"')
    with bench.paused():
        bench.radio.boot()
    with pytest.raises(RadioUnavailableError, match="P1RELAY_PIN_CS: this board"), tuned(bench):
        pass


def test_a_board_that_hangs_is_named(bench):
    complaint = pytest.raises(RadioUnavailableError, match="stopped answering")
    with tuned(bench) as radio, bench.paused(), complaint:
        radio.level_dbm()
