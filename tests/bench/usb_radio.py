"""The gateway's processor time with a USB radio, whose real program runs under MicroPython.

python -m tests.bench.usb_radio [SECONDS]
"""

import os
import sys
import tempfile
import time
from pathlib import Path

from tests.board.usb_bench import UsbBench
from tests.receiver.service.rig import NODE_METER, Gateway, config_text
from tests.support.broker import Mosquitto, free_port

_SETTLE_S = 3


def processor_s(process):
    fields = Path(f"/proc/{process.pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def idle_share(folder, spreading_factor, seconds):
    with Mosquitto(folder) as broker, UsbBench(folder) as bench:
        radio = f'[radio]\nserial = "{bench.path}"\nspreading_factor = {spreading_factor}\n'
        text = config_text(broker.port, f"[status]\nport = {free_port()}\n{radio}{NODE_METER}")
        with Gateway(folder, text) as gateway:
            gateway.wait_for_log("the radio listens")
            time.sleep(_SETTLE_S)
            before = processor_s(gateway.process)
            time.sleep(seconds)
            share = (processor_s(gateway.process) - before) / seconds
            assert "USB radio" not in gateway.log, gateway.log
            return share


def main(seconds="60"):
    for name, spreading_factor in (("at SF7", "7"), ("searching every rate", '"auto"')):
        with tempfile.TemporaryDirectory() as folder:
            share = idle_share(Path(folder), spreading_factor, float(seconds))
        print(f"idle with a USB radio, {name}: {share:.2%} of a core")


if __name__ == "__main__":
    main(*sys.argv[1:])
