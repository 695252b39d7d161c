"""`serial = "auto"`, with the USB radio's real program among the ports."""

import os
import select
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from p1relay.service.sources import radio_console
from p1relay.service.sources.adapters import find_cable, open_cable, open_console
from p1relay.service.sources.serial_port import Port, PortError
from tests.board.bench import TTGO
from tests.board.usb_bench import UsbBench
from tests.receiver.service.rig import NODE_METER, P1Cable, cable_meter, make_config
from tests.support.broker import wait_until
from tests.support.serial_line import ADAFRUIT, FTDI, SILICON_LABS, UsbPorts, pushing


@pytest.fixture
def usb(monkeypatch, tmp_path):
    monkeypatch.setattr(radio_console, "GREETING_S", 2)
    return UsbPorts(monkeypatch, tmp_path)


@pytest.fixture
def ttgo(tmp_path, usb):
    with UsbBench(tmp_path, TTGO) as bench:
        wait_until(lambda: bench.radio.console.text)
        usb.add(bench.path, SILICON_LABS, "CP2104")
        yield bench


def config_with_radio(folder, serial):
    meters = f'[radio]\nserial = "{serial}"\n{NODE_METER}{cable_meter("auto", "shed")}'
    config = make_config(folder, 1883, meters)
    return config.meters[1], config


def was_written_to(cable):
    return bool(select.select([cable._master], [], [], 0)[0])


def test_it_finds_the_one_cable_and_names_several(usb):
    with pytest.raises(PortError, match="no USB serial adapter"):
        find_cable()
    usb.add("/dev/ttyUSB0")
    assert find_cable() == "/dev/ttyUSB0"
    usb.add("/dev/ttyUSB1")
    usb.stable_names.mkdir()
    (stable := usb.stable_names / "usb-FTDI").symlink_to("/dev/ttyUSB1")
    with pytest.raises(PortError, match=r"/dev/ttyUSB0 \(FT232R\), .*/by-id/usb-FTDI \(FT232R\)"):
        find_cable()
    assert find_cable(taken=[str(stable)]) == "/dev/ttyUSB0"


def test_a_feather_is_never_a_cable(usb, tmp_path):
    usb.add(tmp_path / "ttyACM0", ADAFRUIT, "Feather RP2040 RFM")
    with pytest.raises(PortError, match="plug the P1 cable in"):
        find_cable()


@pytest.mark.parametrize("is_named", [False, True], ids=["auto", "by its path"])
def test_a_ttgo_is_not_taken_for_a_cable_that_is_missing(ttgo, tmp_path, is_named):
    with pytest.raises(PortError, match="plug the P1 cable in"):
        open_cable(*config_with_radio(tmp_path, ttgo.path if is_named else "auto"))


@pytest.mark.parametrize("vendor", [FTDI, SILICON_LABS])
def test_a_cable_is_not_taken_for_a_radio_that_is_missing(usb, cable, vendor):
    usb.add(cable.path, vendor)
    with pytest.raises(PortError, match="found no USB radio"):
        open_console("auto")
    assert was_written_to(cable) == (vendor == SILICON_LABS)


@pytest.mark.parametrize(
    "stick",
    [
        (SILICON_LABS, "Sonoff Zigbee 3.0 USB Dongle Plus"),
        (SILICON_LABS, "slae.sh cc2652rb stick - slaesh's iot stuff"),
        (SILICON_LABS, "SLZB-07"),
        (SILICON_LABS, "TubesZB"),
        (SILICON_LABS, "ZiGate"),
        (SILICON_LABS, "BV 2010/10"),
        (SILICON_LABS, "Home Assistant Connect ZBT-1"),
        (SILICON_LABS, "HubZ Smart Home Controller", 0x8A2A),
        (0x1A86, "ZigStar Stick"),
        (0x303A, "ZBT-2"),
        (FTDI, "ConBee III"),
        (FTDI, "USB 300 DC", 0x6001, "EnOcean GmbH"),
        (0x0658, "ttyACM0"),
    ],
    ids=lambda stick: stick[1],
)
def test_a_stick_that_home_assistant_knows_is_neither_and_is_not_written_to(usb, cable, stick):
    usb.add(cable.path, *stick)
    for find in (find_cable, lambda: open_console("auto")):
        with pytest.raises(PortError, match="plug"):
            find()
    assert not was_written_to(cable)


def is_asked(cable, search=lambda: open_console("auto")):
    with pytest.raises(PortError):
        search()
    written = b""
    while was_written_to(cable):
        written += os.read(cable._master, 4096)
    return bool(written)


@pytest.fixture
def silent_stick(monkeypatch, usb, cable):
    monkeypatch.setattr(radio_console, "GREETING_S", 0.1)
    usb.add(cable.path, SILICON_LABS, "CP2102N USB to UART Bridge Controller")
    return cable


def test_any_other_port_is_asked_three_times_after_it_appears(usb, silent_stick):
    assert [is_asked(silent_stick) for _ in range(5)] == [True] * 3 + [False] * 2
    with pytest.raises(PortError, match=r"no longer asked; .* plug it in again"):
        open_console("auto")
    usb.remove(silent_stick.path)
    assert not is_asked(silent_stick)
    usb.add(silent_stick.path, SILICON_LABS)
    assert is_asked(silent_stick)


def test_a_port_is_asked_anew_if_it_was_replugged_between_two_searches(silent_stick, tmp_path):
    assert [is_asked(silent_stick) for _ in range(4)][-1] is False
    with P1Cable(tmp_path / "another") as replugged:
        replugged.path.replace(silent_stick.path)
        assert is_asked(replugged)
        replugged.path.touch()


def test_the_search_for_a_cable_shares_that_limit(usb, silent_stick):
    usb.add("/dev/ttyUSB7")
    assert [is_asked(silent_stick, find_cable) for _ in range(4)] == [True] * 3 + [False]
    assert not is_asked(silent_stick)


def test_a_port_that_another_program_holds_uses_up_no_question(silent_stick):
    with closing(Port(str(silent_stick.path), 115200)):
        assert not any(is_asked(silent_stick) for _ in range(4))
    assert is_asked(silent_stick)


def test_a_radio_that_has_answered_is_asked_for_as_long_as_it_hangs(ttgo, monkeypatch):
    open_console("auto")[0].close()
    with monkeypatch.context() as hung:
        hung.setattr(radio_console, "GREETING_S", 0)
        for _ in range(5):
            with pytest.raises(PortError, match="does not answer"):
                open_console("auto")
    open_console("auto")[0].close()


def test_a_board_that_keeps_crashing_is_always_quoted_and_is_no_cable(silent_stick, monkeypatch):
    monkeypatch.setattr(radio_console, "GREETING_S", 0.4)
    traceback = b'Traceback (most recent call last):\r\n  File "code.py"\r\nMemoryError: full\r\n'
    with pushing(silent_stick, traceback, every_s=0.05):
        for _ in range(5):
            with pytest.raises(PortError, match='crashed with "MemoryError: full"'):
                open_console("auto")
    with pytest.raises(PortError, match="plug the P1 cable in"):
        find_cable(expects_radio=True)


@pytest.mark.parametrize("order", [1, -1], ids=["cable first", "radio first"])
def test_each_finds_its_own_when_both_have_the_same_chip(ttgo, usb, cable, tmp_path, order):
    usb.add(cable.path, SILICON_LABS, "CP2102")
    searches = [
        lambda: open_cable(*config_with_radio(tmp_path, "auto")),
        lambda: open_console("auto")[0],
    ]
    with ThreadPoolExecutor() as threads:
        port, console = [*threads.map(lambda search: search(), searches[::order])][::order]
    with closing(port), closing(console):
        assert (port.name, console.name) == (str(cable.path), str(ttgo.path))
