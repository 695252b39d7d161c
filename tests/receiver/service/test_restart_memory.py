"""The predictor's memory, from the radio into the store and back, across `kill -9`."""

import subprocess
import sys
import time
from contextlib import ExitStack, nullcontext
from datetime import timedelta
from pathlib import Path

import pytest

from p1link import packets
from p1sim import meter
from p1sim.air import Air
from tests.receiver.service.live_air import LiveAir
from tests.receiver.service.rig import (
    READINGS,
    counters,
    make_config,
    running,
    smarty_frames,
    unreadable_store,
)
from tests.receiver.service.sources.test_radio import METERS
from tests.support.broker import PATIENCE_S, wait_until
from tests.support.environment import ROOT

HOURS_AWAY = 9


def serve_until_killed(folder, port):
    air = LiveAir(make_config(folder, port, METERS))
    air.cupboards[0].play(smarty_frames(100), interval_s=1, delay_s=0)
    with running(folder, port, METERS, open_radio=air.open_radio):
        time.sleep(4 * PATIENCE_S)


@pytest.mark.long
@pytest.mark.parametrize("opens_late", [False, True])
def test_a_killed_gateway_needs_no_whole_frame_hours_later(
    tmp_path, port, subscriber, monkeypatch, log, opens_late
):
    with subprocess.Popen([sys.executable, "-m", __name__, tmp_path, str(port)], cwd=ROOT) as first:
        try:
            subscriber.wait_for_json(READINGS, 3)
        finally:
            first.kill()

    counter = 360 * HOURS_AWAY
    start = meter.DEFAULT_START + timedelta(hours=HOURS_AWAY)
    air, kinds = LiveAir(make_config(tmp_path, port, METERS)), set()
    frames = smarty_frames(100, start=start, first_counter=counter)
    air.cupboards[0].play(frames, interval_s=1, delay_s=0)
    transmit = Air.transmit

    def watched(self, transmission):
        kinds.add(packets.kind_of(transmission.payload))
        return transmit(self, transmission)

    monkeypatch.setattr(Air, "transmit", watched)
    air.is_paused = lambda: opens_late and "works again" not in log.text
    with ExitStack() as stack:
        with unreadable_store(tmp_path / "state") if opens_late else nullcontext():
            stack.enter_context(running(tmp_path, port, METERS, open_radio=air.open_radio))
        wait_until(lambda: max(counters(subscriber.wait_for_json(READINGS))) > counter)
    assert packets.SPARSE in kinds
    assert not kinds & {packets.CHUNK, packets.LAST_CHUNK}


if __name__ == "__main__":
    serve_until_killed(Path(sys.argv[1]), int(sys.argv[2]))
