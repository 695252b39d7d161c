import os
import subprocess
import sys

import pytest

# Root may open any device, so the process gives that up once it has imported what it needs.
OPEN = """
import os, sys
from p1relay.service.sources import serial_port
serial_port._UDEV_WITHIN_S = float(sys.argv[2])
if os.getuid() == 0:
    os.setuid(65534)
print("opening", flush=True)
try:
    serial_port.Port(sys.argv[1], 115_200).close()
    print("opened")
except serial_port.PortError as error:
    print(error)
"""


def opening(cable, patience_s):
    os.fchmod(cable.terminal, 0)
    command = [sys.executable, "-c", OPEN, os.ttyname(cable.terminal), str(patience_s)]
    process = subprocess.Popen(command, stdout=subprocess.PIPE, text=True)
    assert process.stdout.readline() == "opening\n"
    return process


def test_a_new_port_is_opened_once_udev_has_set_its_permissions(cable):
    with opening(cable, patience_s=60) as process:
        with pytest.raises(subprocess.TimeoutExpired):
            process.wait(0.2)
        os.fchmod(cable.terminal, 0o666)
        assert process.stdout.read() == "opened\n"


def test_a_port_that_stays_closed_needs_the_group(cable):
    with opening(cable, patience_s=0.1) as process:
        assert "add this user to the group dialout" in process.stdout.read()
