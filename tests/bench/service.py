"""What the gateway costs the machine that it runs on. Needs Linux and Mosquitto.

python -m tests.bench.service [idle] [writes] [upkeep] [backlog]
"""

import os
import re
import shutil
import socket
import sqlite3
import subprocess
import sys
import tempfile
import time
import zlib
from collections import deque
from contextlib import closing, nullcontext
from itertools import chain, islice, repeat
from pathlib import Path
from statistics import median

from adafruit_rfm9x import RFM9x
from paho.mqtt.client import Client, MQTTv5
from paho.mqtt.enums import CallbackAPIVersion

from p1relay.cli.gateway import SWITCH_INTERVAL_S
from p1relay.decoding.reader import MeterReader
from p1relay.decoding.transport.keys import Keys
from p1relay.service.store.store import Store
from p1relay.simulation.radio import modelled_radio
from p1sim.air import Air
from p1sim.clock import DeviceClock, Timeline
from p1sim.meter import frames
from p1sim.sx1276 import SX1276
from tests.receiver.service import rig
from tests.receiver.service.live_air import LiveAir
from tests.receiver.service.store.contents import put_history
from tests.support.broker import LOOPBACK, Mosquitto, free_port, wait_until

DAY = 8640  # readings, at one every 10 s
WEEK = 7 * DAY
FULL_BACKLOG = 604_800  # the default max_backlog
IDLE_S = 20
MEMORY_AT = (1000, 10_000, 50_000, 100_000)
FRAMES_ON_A_BACKLOG = 500
TEN_YEARS = 3653  # days
LARGEST_HISTORY_BLOCK = 8000
PAHO_QUEUE = 200  # enough to keep its window of 20 full
PATIENCE_S = 900
UNPACED = "backlog_per_second = 100000"
PAYLOAD = (
    MeterReader(Keys(rig.KEY))
    .read(rig.smarty_frames(1)[0])
    .to_json(received="2026-04-15T09:30:04.123+00:00")
)


def cpu_percent(action):
    started, used = time.monotonic(), time.process_time()
    action()
    return 100 * (time.process_time() - used) / (time.monotonic() - started)


def idle_cpu(folder, broker):
    timeline = Timeline()
    chip = SX1276("gateway", Air(timeline), DeviceClock(timeline))
    meters = f"[status]\nport = {free_port()}\n{rig.NODE_METER}"

    def open_radio(config):
        return nullcontext(modelled_radio(chip, config.settings))

    with rig.running(folder, broker.port, meters, open_radio=open_radio):
        time.sleep(1)
        ours = cpu_percent(lambda: time.sleep(IDLE_S))
    driver = RFM9x(chip, chip.select, chip.reset, 869.525)
    spinning = cpu_percent(lambda: driver.receive(timeout=3))
    yield "idle CPU, radio polled", f"{ours:.1f}% of a core", f"driver's `receive`: {spinning:.0f}%"


def proc_figure(gateway, file, name):
    text = Path(f"/proc/{gateway.process.pid}/{file}").read_text()
    return int(re.search(rf"{name}:\s*(\d+)", text)[1])


def query(folder, statement):
    with closing(sqlite3.connect(folder / "state" / "store.sqlite3")) as database:
        return (database.execute(statement).fetchone() or [0])[0]


class CableRun:
    """The real command, with every output on, reading a pseudo-terminal."""

    def __init__(self, folder, broker, cable):
        meter = f"{rig.cable_meter(cable.path)}tcp_port = {free_port()}\n"
        text = rig.config_text(broker.port, f"[status]\nport = {free_port()}\n{meter}", UNPACED)
        self.gateway = rig.Gateway(folder, text)
        self.sent = 0
        self._folder, self._cable = folder, cable
        self._frames = frames("smarty", key=rig.KEY, first_counter=1)

    def send(self, count):
        for frame in islice(self._frames, count):
            self._cable.send(frame)
        self.sent += count
        newest = "SELECT counter FROM counters"
        wait_until(lambda: query(self._folder, newest) == self.sent, timeout=PATIENCE_S)

    def wait_for_the_broker(self):
        waiting = "SELECT count(*) FROM readings"
        wait_until(lambda: query(self._folder, waiting) == 0, timeout=PATIENCE_S)

    def resident_megabytes(self):
        return proc_figure(self.gateway, "status", "VmRSS") * 1024 / 1e6


def add_backlog(state, count):
    reporter = rig.make_reporter(time.monotonic)
    with closing(Store(state, WEEK, reporter, time.monotonic)) as store:
        for _ in range(count):
            store.commit("house", PAYLOAD.encode())


def megabytes_a_day(folder, port, broker_state):
    with tempfile.TemporaryDirectory(dir=folder) as name:
        config_file = Path(name) / "gateway.toml"
        page = f"[status]\nport = {free_port()}\n"
        config_file.write_text(rig.config_text(port, page + rig.NODE_METER))
        script = Path(__file__).with_name("daily_writes.py")
        command = [sys.executable, script, config_file, broker_state]
        return int(subprocess.check_output(command)) / 1e6


def writes(folder, broker):
    for state, port in (("up", broker.port), ("down", free_port())):
        megabytes = megabytes_a_day(folder, port, state)
        yield f"written to files a day, broker {state}", f"{megabytes:.1f} MB", ""


def upkeep(folder, _broker):
    """The longest that the store holds up the intake."""
    state, reporter = folder / "upkeep", rig.make_reporter(time.monotonic)
    with closing(Store(state, WEEK, reporter, time.monotonic)) as store:
        for day in range(TEN_YEARS):
            put_history(store, "house", day, zlib.compress(os.urandom(LARGEST_HISTORY_BLOCK)))
            store.maintain()
    add_backlog(state, WEEK)
    with closing(Store(state, WEEK, reporter, time.monotonic)) as store:
        while entries := store.read("house", None, 1000):
            store.remove(entries)
        started = time.monotonic()
        store.maintain()
        yield "shrinking once that backlog has gone", f"{time.monotonic() - started:.1f} s", ""


def repair(folder, _broker):
    """A full backlog whose first 4 kB are lost, while ten readings arrive each second."""
    state, reporter = folder / "repair", rig.make_reporter(time.monotonic)
    add_backlog(state, 1)
    with closing(sqlite3.connect(state / "store.sqlite3")) as database, database:
        copies = repeat([zlib.compress(PAYLOAD.encode())], FULL_BACKLOG - 1)
        database.executemany("INSERT INTO readings VALUES (NULL, 'house', ?)", copies)
    with (state / "store.sqlite3").open("r+b") as file:
        file.write(bytes(4096))
    started, used, pauses_s = time.monotonic(), time.process_time(), []
    with closing(Store(state, 2 * FULL_BACKLOG, reporter, time.monotonic)) as store:
        yield "starting with a full backlog to repair", f"{time.monotonic() - started:.1f} s", ""
        while store.history("house", 0, 0, 1) is None:
            time.sleep(0.1)
            called = time.monotonic()
            store.commit("house", PAYLOAD.encode())
            store.maintain()
            pauses_s.append(time.monotonic() - called)
        assert store.backlog == FULL_BACKLOG + len(pauses_s)
    yield f"repairing it ({FULL_BACKLOG:,})", f"{time.process_time() - used:.0f} s of CPU", ""
    figures = f"{median(pauses_s) * 1e3:.1f} and {max(pauses_s) * 1e3:.0f} ms"
    yield "storing a reading meanwhile: median and most", figures, ""
    shutil.rmtree(state)


def memory(folder, broker):
    """Leaves a week's backlog in the store."""
    with rig.P1Cable(folder / "tty") as cable, (run := CableRun(folder, broker, cable)).gateway:
        for count in MEMORY_AT:
            run.send(count - run.sent)
            yield f"resident after {count:,} frames", f"{run.resident_megabytes():.1f} MB", ""
        run.wait_for_the_broker()
        run.gateway.stop()
        broker.stop()
        add_backlog(folder / "state", WEEK - FRAMES_ON_A_BACKLOG)
        run.gateway.start()
        run.send(FRAMES_ON_A_BACKLOG)
        yield "resident with a week's backlog", f"{run.resident_megabytes():.1f} MB", ""
        run.gateway.stop()
    broker.start()
    size = sum(path.stat().st_size for path in (folder / "state").iterdir())
    yield f"store with a week's backlog ({WEEK:,})", f"{size / 1e6:.0f} MB", ""


def bare_paho_s(port):
    """The same messages from memory, with paho's own thread and the same window."""
    client = Client(CallbackAPIVersion.VERSION2, protocol=MQTTv5)
    client.connect(LOOPBACK, port)
    client.socket().setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    client.loop_start()
    started = time.monotonic()
    queued = deque()
    for _ in range(WEEK):
        queued.append(client.publish(rig.READINGS, PAYLOAD, 1))
        if len(queued) > PAHO_QUEUE:
            queued.popleft().wait_for_publish()
    queued[-1].wait_for_publish()
    elapsed_s = time.monotonic() - started
    client.disconnect()
    client.loop_stop()
    return elapsed_s


def drain(folder, broker):
    air = LiveAir(rig.make_config(folder, broker.port))
    started = time.monotonic()
    with rig.running(folder, broker.port, mqtt=UNPACED, open_radio=air.open_radio) as service:
        wait_until(lambda: service.overview.snapshot().backlog)
        wait_until(lambda: not service.overview.snapshot().backlog, timeout=PATIENCE_S)
        elapsed_s = time.monotonic() - started
    peer = f"paho alone, from memory: {bare_paho_s(broker.port):.1f} s"
    yield "draining that week", f"{elapsed_s:.1f} s", peer
    yield "longest pause in polling the radio meanwhile", f"{air.longest_pause_s * 1e3:.0f} ms", ""


CASES = {
    "idle": [idle_cpu],
    "writes": [writes],
    "upkeep": [upkeep, repair],
    "backlog": [memory, drain],
}


def main(names):
    if unknown := set(names) - CASES.keys():
        sys.exit(f"no case {', '.join(unknown)}; there are {', '.join(CASES)}")
    sys.setswitchinterval(SWITCH_INTERVAL_S)
    print("| gateway, one `smarty` meter | measured | beside |\n| --- | --- | --- |")
    with tempfile.TemporaryDirectory() as name, Mosquitto(Path(name)) as broker:
        for measure in chain(*(CASES[case] for case in names or CASES)):
            for row in measure(Path(name), broker):
                print("| " + " | ".join(row) + " |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:])
