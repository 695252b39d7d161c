"""Tests the history in a running gateway, from the cable to the CSV file."""

import csv
import signal
from datetime import UTC, datetime, timedelta
from urllib.request import urlopen

import pytest

from p1relay.decoding.reader import MeterReader
from p1relay.decoding.transport.keys import Keys
from tests.receiver.service import rig
from tests.support.broker import free_port, wait_until

REGISTERS = ["energy_import_kwh", "energy_export_kwh", "reactive_energy_import_kvarh", "gas_m3"]


def rows_at(port):
    with urlopen(f"http://127.0.0.1:{port}/history.csv?meter=house", timeout=30) as response:
        return list(csv.DictReader(response.read().decode().splitlines()))


def play(cable, gateway, frames):
    """Sends the frames, and waits until all are processed, as shown by a rejected repeat."""
    gateway.wait_for_log("reading ")
    cable.send(*frames, frames[-1])
    gateway.wait_for_log("replay")


@pytest.mark.long
def test_history_is_kept_without_the_page_or_a_broker_and_through_a_kill(tmp_path):
    start = datetime.now(UTC).replace(minute=0, second=4, microsecond=0) - timedelta(hours=30)
    frames = rig.smarty_frames(48, start=start, interval=300)
    port, meter = free_port(), rig.cable_meter(tmp_path / "p1")
    text = rig.config_text(free_port(), meter)
    with rig.P1Cable(tmp_path / "p1") as cable, rig.Gateway(tmp_path, text) as gateway:
        play(cable, gateway, frames[:25])
        gateway.stop(signal.SIGKILL)
        gateway.config_file.write_text(f"{text}[status]\nport = {port}\n")
        gateway.start()
        play(cable, gateway, frames[25:])
        wait_until(lambda: len(rows_at(port)) == 16, "sixteen quarter hours")
        rows = rows_at(port)

    for row, frame in zip(rows, frames[::3], strict=True):
        reading = MeterReader(Keys(rig.KEY)).read(frame)
        assert datetime.fromisoformat(row["timestamp"]) == reading.meter_time.replace(second=0)
        assert [row[name] for name in REGISTERS] == [str(reading.fields[n]) for n in REGISTERS]
        assert row["meter_id"] == reading.fields["meter_id"]
