"""A USB radio that a release installed, under MicroPython. Those of 0.2 did not start."""

import shutil

from tests.board.bench import make_drive
from tests.board.test_usb_radio import gateway_text
from tests.board.usb_bench import UsbBench
from tests.receiver.service.rig import READINGS, Gateway, counters, smarty_frames
from tests.support.broker import Subscriber, any_broker


def test_it_serves_todays_gateway_and_node(release_0_3, tmp_path):
    bench = UsbBench(tmp_path)
    shutil.rmtree(bench.drive)
    release_0_3.run("radio", "install", make_drive(bench.drive), check=True)
    with (
        bench,
        any_broker(tmp_path) as port,
        Subscriber(port) as subscriber,
        Gateway(tmp_path, gateway_text(bench, port)) as gateway,
    ):
        bench.add_node(gateway.config_file)
        bench.meter_sends(*smarty_frames(1))
        assert counters(subscriber.wait_for_json(READINGS)) == [1]
    assert bench.radio.restarts == []
