"""Tests the LoRa bonnet's set-up on the real Blinka, with a stand-in for the kernel only."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from p1link.settings import RadioSettings
from p1relay.config import RadioConfig
from p1relay.service.sources.lora import Lora
from p1relay.service.sources.radio_errors import RadioUnavailableError
from p1relay.service.sources.radios import open_configured_radio
from p1sim.air import Transmission
from tests.receiver.service.rig import make_config, make_reporter, problems
from tests.support.environment import ROOT

pytest.importorskip("gpiod", reason="gpiod is only for Linux")
from tests.receiver.service.sources.pi_kernel import Kernel


def on_a_pi(scenario, board="RASPBERRY_PI_4B"):
    script = f"from {__name__} import {scenario.__name__} as scenario; scenario()"
    pretence = {"BLINKA_FORCEBOARD": board, "BLINKA_FORCECHIP": "BCM2XXX"}
    options = {"env": os.environ | pretence, "cwd": ROOT, "capture_output": True, "text": True}
    result = subprocess.run([sys.executable, "-c", script], check=False, timeout=120, **options)
    return result.stdout + result.stderr


def send_and_receive():
    kernel, sent = Kernel(), []
    kernel.air.observers.append(sent.append)
    with open_configured_radio(RadioConfig(RadioSettings(868_300, 9, 10))) as radio:
        radio.maintain(0)
        radio.send(b"to a node")
        kernel.timeline.run_until(1_000_000)
        modulation = sent[0].modulation
        print(sent[0].payload, round(modulation.frequency_hz, -3), sent[0].power_dbm, end=" ")
        kernel.air.transmit(Transmission("node", b"from it", modulation, 14, 1_000_000, 1_200_000))
        kernel.timeline.run_until(2_000_000)
        print(radio.receive().packet, sorted(kernel.claimed), end=" ")
    print(sorted(kernel.claimed))


@pytest.mark.long
@pytest.mark.parametrize("board", ["RASPBERRY_PI_4B", "RASPBERRY_PI_5", "RASPBERRY_PI_ZERO_2_W"])
def test_it_sends_and_receives_and_frees_its_pins(board):
    assert on_a_pi(send_and_receive, board) == "b'to a node' 868300000.0 10 b'from it' [7, 25] []\n"


def time_out():
    kernel, reporter = Kernel(), make_reporter(time.monotonic)
    lora = Lora(make_config(Path(), 1883), open_configured_radio, print, reporter)
    for kernel.transfers_to_fail in (0, 1, 0):
        lora.step()
        print(kernel.claims, problems(reporter.overview).get("radio"))


def test_an_spi_time_out_opens_the_radio_again():
    working, failing, healed, *_log = on_a_pi(time_out).splitlines()
    assert (working, healed) == ("2 None", "4 None")
    assert "SPI bus or pins failed ([Errno 110]" in failing


def refusal():
    try:
        open_configured_radio(RadioConfig()).__enter__()
    except RadioUnavailableError as error:
        print(error)


def kernel_holds_chip_select():
    Kernel().claimed.add(7)
    refusal()


def no_gpiod():
    sys.modules["gpiod"] = None
    refusal()


@pytest.mark.mostly_long(quick=1)
@pytest.mark.parametrize(
    ("scenario", "advice"),
    [(kernel_holds_chip_select, "dtoverlay=spi0-0cs"), (no_gpiod, "gpiod is missing")],
)
def test_it_names_what_is_in_the_way(scenario, advice):
    assert advice in on_a_pi(scenario)
