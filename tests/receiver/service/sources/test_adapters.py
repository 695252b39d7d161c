"""`serial = "auto"`, with the USB radio's real program among the ports."""

import select
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import pytest

from p1relay.service.sources import radio_console
from p1relay.service.sources.adapters import find_cable, open_cable, open_console
from p1relay.service.sources.serial_port import PortError
from tests.board.bench import TTGO
from tests.board.usb_bench import UsbBench
from tests.receiver.service.rig import NODE_METER, cable_meter, make_config
from tests.support.broker import wait_until
from tests.support.serial_line import ADAFRUIT, FTDI, SILICON_LABS, UsbPorts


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


def test_a_zigbee_stick_is_neither_and_is_not_written_to(usb, cable):
    usb.add(cable.path, SILICON_LABS, "Sonoff Zigbee 3.0 USB Dongle Plus")
    for find in (find_cable, lambda: open_console("auto")):
        with pytest.raises(PortError, match="plug"):
            find()
    assert not was_written_to(cable)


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
