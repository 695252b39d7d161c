import socket
import threading
import time
from contextlib import suppress

import pytest

from p1relay.doctor.cable import listen_to_cable
from p1relay.doctor.check import Verdict
from p1sim import meter
from tests.receiver.service.rig import KEY, P1Cable, cable_meter, make_config
from tests.support.broker import LOOPBACK, PATIENCE_S
from tests.support.serial_line import OLD_TELEGRAM, OMS_SEARCH_CALL, pushing, with_parity

TAGLESS = f'key = "{KEY.hex()}"\nauth_key = "none"\n'


@pytest.fixture
def cable(tmp_path):
    with P1Cable(tmp_path / "ttyUSB0") as cable:
        yield cable


def failures(folder, serial, settings="", seconds=PATIENCE_S):
    config = make_config(folder, 1883, cable_meter(serial, key=None) + settings)
    checks = listen_to_cable(config.meters[0], config, seconds)
    return [check.message for check in checks if check.verdict is Verdict.FAIL]


@pytest.mark.parametrize(
    ("message", "settings", "right"),
    [
        (next(meter.frames("netznoe", key=KEY)), TAGLESS, "2400 8E1"),
        (next(meter.frames("wien", key=KEY)), TAGLESS, "9600 8N1"),
        (with_parity(OLD_TELEGRAM), "", "9600 7E1"),
        (next(meter.frames("dsmr5", key=None)), 'serial_format = "2400 8E1"', "115200 8N1"),
    ],
    ids=["M-Bus", "infrared", "DSMR 2.2", "DSMR 5"],
)
def test_it_finds_the_serial_format_and_names_the_setting(
    tmp_path, cable, message, settings, right
):
    with pushing(cable, message, int(right.split()[0])):
        [failure] = failures(tmp_path, cable.path, settings)
    assert f'set serial_format = "{right}"' in failure


def test_the_right_format_is_left_alone(tmp_path, cable):
    with pushing(cable, with_parity(OLD_TELEGRAM), 9600):
        assert failures(tmp_path, cable.path, 'serial_format = "9600 7E1"') == []


def test_it_names_an_unsupported_meter_at_another_rate(tmp_path, cable):
    with pushing(cable, OMS_SEARCH_CALL, 9600):
        [failure] = failures(tmp_path, cable.path)
    assert "Netz OÖ" in failure


def test_noise_at_every_rate_points_to_the_wiring(tmp_path, cable):
    with pushing(cable, b"\x55" * 50):
        [failure] = failures(tmp_path, cable.path, seconds=3)
    assert "make no frames" in failure


def test_a_network_adapter_that_passes_the_parity_bit_on(tmp_path):
    def serve():
        with suppress(OSError), server.accept()[0] as connection:
            while True:  # until the client hangs up
                time.sleep(0.4)
                connection.sendall(with_parity(OLD_TELEGRAM))

    with socket.create_server((LOOPBACK, 0)) as server:
        url = f"socket://{LOOPBACK}:{server.getsockname()[1]}"
        threading.Thread(target=serve, daemon=True).start()
        [failure] = failures(tmp_path, url, 'serial_format = "9600 8N1"')
    assert 'set serial_format = "9600 7E1"' in failure
