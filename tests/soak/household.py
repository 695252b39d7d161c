"""A meter, a real gateway process and a real Mosquitto, and the faults that befall them.

Each reading carries its serial number as its power in watts.
"""

import json
import os
import random
import resource
import shutil
import signal
import sqlite3
import time
from contextlib import closing, suppress
from datetime import UTC, datetime

from p1relay.service.store.database import decompressed
from p1sim.meter import encrypt
from tests.receiver.service import rig
from tests.receiver.service.store.small_disk import take_the_rest
from tests.support.broker import Subscriber, wait_until

PACKET_LIMIT = 6000
_TEN_YEARS_S = 3400 * 86_400
_MOST_LOST_TO_A_SECTOR = 4  # these readings are small


class SlowSubscriber(Subscriber):
    """Takes 2 ms over each message, as one that writes to a database does."""

    def __init__(self, port):
        super().__init__(port)
        record = self._client.on_message
        self._client.on_message = lambda *message: (time.sleep(0.002), record(*message))


class Household:
    def __init__(self, seed, folder, cable, line, subscriber, broker_port):
        self.random = random.Random(seed)
        self.serial = 0  # of the latest reading
        self.never_stored = set()  # they were in memory only when the gateway was killed
        self.at_risk = []  # for each zeroed sector, the readings that were in the file
        self.interruptions = 0  # each may cause those in flight to be sent again
        self.logs = []
        self.subscriber = subscriber
        self._folder, self._cable, self._line, self._broker_port = folder, cable, line, broker_port
        self._disk = folder / "disk"
        self._file = self._disk / "state" / "store.sqlite3"
        self._counter, self._time = 1000, int(time.time())
        self._recording = []
        self._has_shed = True
        self.gateway = rig.Gateway(folder, self._config_text())

    # The faults

    def kill_while_receiving(self):
        frames = [self._next_frame() for _ in range(self.random.randint(5, 40))]
        self._cable.send(*frames)
        self._restart()
        self._send(frames)  # as a node repeats what has not been acknowledged

    def kill_while_sending_a_backlog(self):
        self._outage()
        self._restart(meanwhile=self._mend_line)
        self._wait_for(self.serial - self.random.randrange(25))
        self._restart()

    def long_outage(self):
        self._outage(1300)  # more than the broker queues for a subscriber
        self._restart(meanwhile=self._mend_line)

    def zeroed_sector(self):
        self._outage()
        self.at_risk.append(self._stored())
        self._restart(self.random.choice([signal.SIGKILL, signal.SIGTERM]), self._zero_a_sector)
        self.send(3)
        self._restart(meanwhile=self._mend_line)

    def full_disk(self):
        self._outage()
        hog, first = take_the_rest(self._disk), self.serial + 1
        for _ in range(100):
            self.send(50, message_bytes=400)
            if self.serial not in self._stored():
                break
        self.gateway.wait_for_log("free some space")
        self.never_stored |= set(range(first, self.serial + 1)) - self._stored()
        self._restart(meanwhile=self._mend_line)
        self.send(3)
        self._wait_for(self.serial)
        self._restart()  # on a disk that is as full as ever
        hog.unlink()
        self._restart()

    def deleted_folder(self):
        self._outage()
        before = self.gateway.log.count("has been written again")
        if before:
            self._restart()  # it would not say so twice within a minute
        shutil.rmtree(self._file.parent, ignore_errors=True)
        self.gateway.wait_for_log("has been written again")
        self.send(3)
        self._restart(meanwhile=self._mend_line)

    def oversize_reading(self):
        self.send(1, message_bytes=3200)

    def frame_from_the_future(self):
        self.send(1, ahead_s=_TEN_YEARS_S + self.serial)
        if self.random.random() < 0.5:
            self._restart()
        self._counter, self._time = 0, self._time + 1
        self.send(3)

    def replayed_recording(self):
        start = self.random.randrange(len(self._recording))
        self._cable.send(*self._recording[start : start + 30])

    def zeros(self):
        self._restart()
        self.send(self.random.randint(1, 2), has_zero=True)

    def flipped_bit(self):
        frame = bytearray(self._frame(self._counter + 1, self._time, serial=999_999))
        frame[self.random.randrange(20, len(frame))] ^= 1 << self.random.randrange(8)
        self._cable.send(bytes(frame))

    def second_gateway(self):
        folder = self._folder / f"second-{self.serial}"
        folder.mkdir()
        text = rig.config_text(self._broker_port, rig.cable_meter(folder / "none", "barn"))
        with rig.Gateway(folder, text) as second:
            second.wait_for_log("connected to")
            second.stop()
        self.subscriber.wait_for_last(rig.STATUS, "online")

    def hang_up_signal(self):
        self.gateway.process.send_signal(signal.SIGHUP)

    def no_file_descriptors(self):
        pid = self.gateway.process.pid
        limits = resource.prlimit(pid, resource.RLIMIT_NOFILE)
        resource.prlimit(pid, resource.RLIMIT_NOFILE, (3, limits[1]))
        self._outage()
        self._mend_line()
        self.gateway.wait_for_log("too many open files")
        resource.prlimit(pid, resource.RLIMIT_NOFILE, limits)

    def removed_meter(self):
        self._has_shed = False
        self._restart(meanwhile=lambda: self.gateway.config_file.write_text(self._config_text()))

    FAULTS = (
        kill_while_receiving,
        kill_while_sending_a_backlog,
        long_outage,
        zeroed_sector,
        full_disk,
        deleted_folder,
        oversize_reading,
        frame_from_the_future,
        replayed_recording,
        zeros,
        flipped_bit,
        second_gateway,
        hang_up_signal,
        no_file_descriptors,
        removed_meter,
    )

    # Life between them

    def start(self):
        self.gateway.start()
        self.gateway.wait_for_log(f"reading {self._cable.path}")

    def send(self, count, **oddities):
        self._send([self._next_frame(**oddities) for _ in range(count)])

    def finish(self):
        self.send(1)
        self._wait_for(self.serial)
        wait_until(lambda: not self._stored(), "an empty store")
        self.subscriber.wait_for_last(rig.STATUS, "online")
        assert self.gateway.stop() == 0
        self.logs.append(self.gateway.log)

    def serials(self, topic):
        return [reading["power_import_w"] for reading in self.subscriber.json(topic)]

    def lost_to_sectors(self):
        missing = set().union(*self.at_risk) - set(self.serials(rig.READINGS))
        assert len(missing) <= _MOST_LOST_TO_A_SECTOR * len(self.at_risk)
        return missing

    def _config_text(self):
        meters = rig.cable_meter(self._cable.path)
        if self._has_shed:
            meters += rig.cable_meter(self._folder / "unplugged", "shed")
        text = rig.config_text(self._line.port, f"[home_assistant]\ninterval = 0\n{meters}")
        return text.replace('"state"', f'"{self._file.parent}"', 1)

    def _next_frame(self, ahead_s=0, **oddities):
        self.serial += 1
        self._counter += 1
        self._time = max(self._time, int(time.time()))
        self._recording.append(
            self._frame(self._counter, self._time + ahead_s, self.serial, **oddities)
        )
        return self._recording[-1]

    def _frame(self, counter, time_s, serial, message_bytes=0, has_zero=False):
        clock = datetime.fromtimestamp(time_s + 3600, UTC)
        telegram = rig.telegram(
            f"0-0:1.0.0({clock:%y%m%d%H%M%S}W)",
            f"1-0:1.8.1({5000 + serial / 1000:010.3f}*kWh)",
            f"1-0:1.8.2({0 if has_zero else 8938:010.3f}*kWh)",
            f"1-0:1.7.0({serial / 1000:07.3f}*kW)",
            f"0-0:96.13.0({random.Random(serial).randbytes(message_bytes).hex().upper()})",
        )
        return encrypt(telegram, counter, rig.KEY)

    def _send(self, frames):
        self._cable.send(*frames)
        query = "SELECT counter FROM counters WHERE meter = 'house'"
        wait_until(lambda: self._query(query) == [(self._counter,)], f"reading {self.serial}")

    def _query(self, statement):
        address = f"{self._file.as_uri()}?mode=ro"
        with suppress(sqlite3.Error), closing(sqlite3.connect(address, uri=True)) as database:
            return database.execute(statement).fetchall()
        return None

    def _stored(self):
        # The null row tells an empty table from one that cannot be read just now.
        rows = wait_until(lambda: self._query("SELECT zlib_json FROM readings UNION SELECT NULL"))
        texts = (decompressed(blob) for (blob,) in rows)
        return {json.loads(text)["power_import_w"] for text in texts if text}

    def _wait_for(self, serial):
        def has_come():
            texts = self.subscriber.texts(rig.READINGS)
            return texts and json.loads(texts[-1])["power_import_w"] >= serial

        wait_until(has_come, f"reading {serial} at the subscriber", timeout=180)

    def _outage(self, count=None):
        self._line.is_cut = True
        self.interruptions += 1
        self.send(count or self.random.randint(30, 120))

    def _mend_line(self):
        self._line.is_cut = False

    def _restart(self, ending=signal.SIGKILL, meanwhile=None):
        time.sleep(self.random.random() / 50)
        self.gateway.stop(ending)
        self.interruptions += 1
        self.logs.append(self.gateway.log)
        if meanwhile:
            meanwhile()
        self.start()

    def _zero_a_sector(self):
        log = self._file.with_name(f"{self._file.name}-wal")
        path = self.random.choice([self._file, log]) if log.exists() else self._file
        sectors = max(path.stat().st_size // 512, 1)
        sector = self.random.randrange(self.random.choice([min(sectors, 16), sectors]))
        with path.open("r+b") as file:
            os.pwrite(file.fileno(), bytes(512), 512 * sector)
