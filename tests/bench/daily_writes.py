"""Prints the bytes that the gateway writes to files in a day of a `smarty` meter.

Both of the gateway's clocks follow the frames, so what is written every few minutes or every
quarter of an hour counts in full.

python tests/bench/daily_writes.py CONFIG up|down
"""

import logging
import re
import sqlite3
import sys
import time
from contextlib import closing
from datetime import UTC, datetime, timedelta
from itertools import islice
from pathlib import Path

from p1relay.config import load_config
from p1relay.link.events import FrameReceived
from p1relay.service import inbox
from p1relay.service.gateway import Service
from p1sim.meter import frames

INTERVAL_S = 10
DAY = 8640  # readings
START = datetime(2026, 4, 15, 0, 0, 4, tzinfo=UTC)
PATIENCE_S = 60


class Clocks:
    elapsed_s = 0

    def steady(self):
        return self.elapsed_s

    def now(self, _zone):
        return START + timedelta(seconds=self.elapsed_s)


def bytes_written():
    return int(re.search(r"wchar: (\d+)", Path("/proc/self/io").read_text())[1])


def wait_for(sql, counter, backlog):
    query = "SELECT (SELECT counter FROM counters), coalesce(max(sequence) > 0, 0) FROM readings"
    deadline = time.monotonic() + PATIENCE_S
    while sql.execute(query).fetchall() != [(counter, backlog)]:
        assert time.monotonic() < deadline, f"frame {counter} did not get through"
        time.sleep(0.0005)


def main(config_file, broker):
    logging.disable()
    config, clocks = load_config(Path(config_file)), Clocks()
    inbox.datetime = clocks
    day = frames("smarty", key=config.meters[0].keys.key, first_counter=1, start=START)
    with (
        Service(config, None, clocks.steady) as service,
        closing(sqlite3.connect(config.state_dir / "store.sqlite3")) as sql,
    ):
        before = bytes_written()
        for counter, frame in enumerate(islice(day, DAY), 1):
            service.submit(FrameReceived(1, frame))
            wait_for(sql, counter, broker == "down")  # so that no two readings share a write
            clocks.elapsed_s += INTERVAL_S
        print(bytes_written() - before)


if __name__ == "__main__":
    main(*sys.argv[1:])
