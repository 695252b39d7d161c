"""The gateway's idle load and its replies with a USB radio, whose program runs under MicroPython.

python -m tests.bench.usb_radio [SECONDS]
"""

import os
import sys
import tempfile
import time
from itertools import pairwise
from pathlib import Path
from statistics import median

from tests.board.usb_bench import UsbBench
from tests.receiver.service.rig import NODE_METER, Gateway, config_text, smarty_frames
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


def reply_delays_ms(folder, seconds):
    """From the end of a node's packet to the start of the reply, by the boards' clock."""
    with Mosquitto(folder) as broker, UsbBench(folder) as bench:
        text = config_text(broker.port, f'[radio]\nserial = "{bench.path}"\n{NODE_METER}')
        with Gateway(folder, text) as gateway:
            bench.add_node(gateway.config_file)
            bench.meter_sends(*smarty_frames(int(seconds) // 10 + 1))
            time.sleep(seconds)
    pairs = [pair for pair in pairwise(bench.air) if pair[1] in bench.sent]
    return [(reply.start_us - asked.end_us) / 1000 for asked, reply in pairs]


def main(seconds="60"):
    for name, spreading_factor in (("at SF7", "7"), ("searching every rate", '"auto"')):
        with tempfile.TemporaryDirectory() as folder:
            share = idle_share(Path(folder), spreading_factor, float(seconds))
        print(f"idle with a USB radio, {name}: {share:.2%} of a core")
    with tempfile.TemporaryDirectory() as folder:
        delays = reply_delays_ms(Path(folder), float(seconds))
    print(
        f"{len(delays)} replies start after {median(delays):.0f} ms, at most {max(delays):.0f} ms"
    )


if __name__ == "__main__":
    main(*sys.argv[1:])
