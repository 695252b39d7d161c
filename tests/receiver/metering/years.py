"""Years of a modelled house with every fault, and its own record of what was truly used.

`python -m tests.receiver.metering.years FOLDER SEED...` prints what is wrong with sums and bars. It
runs with an earlier release on the path, too.
"""

import json
import logging
import shutil
import sqlite3
import sys
from contextlib import closing
from datetime import UTC, date, datetime
from pathlib import Path
from random import Random
from zoneinfo import ZoneInfo

from p1relay.history import periods, usage
from p1sim.meter import with_crc
from tests.receiver.metering.gateway import CAN_SCALE, Gateway
from tests.receiver.metering.truth import Truth

MINUTE, HOUR, DAY = 60, 3600, 86_400
START = int(datetime(2026, 1, 5, 0, 0, 4, tzinfo=UTC).timestamp())
YEARS = 3
ZONE = ZoneInfo("Europe/Brussels")
MOST_KW, GAS_PER_KWH = 11, 0.2
LOADS_KW = [0, 0.2, 0.2, 0.2, 1, 3, MOST_KW]
ENERGY, GAS = "energy_import_kwh", "gas_m3"
TOTALS = "p1relay/house/home_assistant"
ANNOUNCEMENT = "homeassistant/device/p1relay_house/config"


def copy_store(source, target):
    """What a running gateway has committed so far, which is all that a crash leaves."""
    target.mkdir()
    with (
        closing(sqlite3.connect(source / "store.sqlite3")) as original,
        closing(sqlite3.connect(target / "store.sqlite3")) as copy,
    ):
        original.backup(copy)


def flip_a_bit(folder, name):
    with closing(sqlite3.connect(folder / "store.sqlite3")) as sql, sql:
        for (blob,) in sql.execute("SELECT zlib_value FROM named_values WHERE name = ?", [name]):
            damaged = blob[:40] + bytes([blob[40] ^ 4]) + blob[41:]
            sql.execute("UPDATE named_values SET zlib_value = ? WHERE name = ?", [damaged, name])


class HomeAssistantSums:
    """Sums a sensor's values as Home Assistant does for the state class `total_increasing`."""

    def __init__(self, names=(ENERGY, GAS)):
        self.booked = dict.fromkeys(names, 0.0)
        self.falls = []
        self._last = {}

    def show(self, message):
        for name in self.booked:
            if (total := message.get(name)) is not None:
                last = self._last.get(name, total)
                self.booked[name] += total if total < 0.9 * last else total - last
                self._last[name] = total
                self.falls += [f"{name} falls from {last} to {total}"] * (total < last)


class House:
    """`time` and `used` are the truth. The seed decides what kind of meter the house has."""

    def __init__(self, folder, seed):
        self.random, self._folder, self._runs = Random(seed), folder, 0
        self.has_clock, self.has_id = seed % 3 != 1, seed % 4 != 2
        self.step_kwh = 1 if seed % 5 == 3 else 0.001
        self.time, self.used, self.used_at_reading = START, 0.0, 0.0
        self.counts, self.gas, self.meter_id = [4000.0, 8938.0], (START, 900.0), 1
        self.meter_error_s = self.wall_error_s = 0
        self.zone, self.has_discovery, self.ct_ratio = "Europe/Brussels", True, 1
        # This is the energy in kWh that no gateway could account for, in Home Assistant and in the
        # history.
        self.unknowable = [0.0, 0.0]
        self.breaks, self.retained = 0, {}
        self.truth, self.load_kw, self.load_until = Truth(START), 0, START
        self.home_assistant = HomeAssistantSums()
        self.boot()

    def live(self):
        self.run(12, crash_chance=0)
        while self.time < START + YEARS * 365 * DAY:
            self.random.choice(EPISODES)(self)
            self.run(8)
            readings_are_missing_at_an_edge(self)
            self.run(self.random.randrange(6), every_s=7 * DAY)
            self.run(8)
        self.run(30, crash_chance=0)

    # The gateway

    @property
    def state(self):
        return self._folder / str(self._runs)

    def boot(self, uptime_s=0.0):
        settings = (
            f"[home_assistant]\ndiscovery = {str(self.has_discovery).lower()}\n"
            f'[[meter]]\nname = "house"\nserial = "/unused"\ntimezone = "{self.zone}"\n'
        )
        settings += f"ct_ratio = {self.ct_ratio}\n" * (self.ct_ratio > 1)
        self.gateway = Gateway(
            self.state, settings, lambda: self.time + self.wall_error_s, uptime_s
        )
        if not self.has_discovery:
            self.retained.pop(TOTALS, None), self.retained.pop(ANNOUNCEMENT, None)

    def stop(self, is_crash):
        """After a crash, the next run has the files as they were before this one could close."""
        old, self._runs = self.state, self._runs + 1
        if is_crash:
            copy_store(old, self.state)
        self.gateway.close()
        shutil.rmtree(old) if is_crash else old.rename(self.state)

    def restart(self, is_crash=True):
        self.stop(is_crash)
        # The machine may or may not have rebooted.
        self.boot(self.random.choice([0.0, self.gateway.steady]))

    # The meter

    def wait(self, seconds):
        """The load changes at random times, from every few seconds to every few hours."""
        end = self.time + seconds
        while self.time < end:
            if self.time >= self.load_until:
                self.load_kw = self.random.choice(LOADS_KW)
                longest_s = max(self.random.choice([60, 600, 3 * HOUR]), seconds // 10)
                self.load_until = self.time + self.random.randint(1, longest_s)
            step_s = min(end, self.load_until) - self.time
            kwh = self.load_kw * step_s / HOUR
            self.counts[self.time // (12 * HOUR) % 2] += kwh
            self.truth.use(step_s, self.load_kw)
            self.time, self.used = self.time + step_s, self.used + kwh
        self.gateway.steady += seconds

    def keep_busy(self, seconds):
        """Makes sure that the registers count, without which a new meter cannot prove itself."""
        self.load_kw, self.load_until = MOST_KW, self.time + seconds

    def run(self, readings, every_s=300, crash_chance=0.02, falsify=lambda counts: counts):
        for _ in range(readings):
            self.gateway.read(self._telegram(falsify), self.time + self.wall_error_s)
            self.used_at_reading = self.used
            crashes = [self.random.random() < crash_chance for _ in range(2)]
            if not crashes[0]:  # The first kind of crash falls between storing and publishing.
                self._publish()
            if any(crashes):
                self.restart()
            self.wait(every_s)

    def _publish(self):
        if not self.gateway.is_connected and self.random.random() < 0.7:
            self.gateway.connect(self.retained)
        if self.gateway.is_connected:
            shown = self.gateway.publish()
            self.retained |= {topic: text for topic, text in shown.items() if text}
            if shown.get(TOTALS):
                self.home_assistant.show(json.loads(shown[TOTALS]))

    def _telegram(self, falsify):
        def stamp(time):
            local = datetime.fromtimestamp(time + self.meter_error_s, ZONE)
            return f"{local:%y%m%d%H%M%S}{'S' if local.dst() else 'W'}"

        if self.time // HOUR != self.gas[0] // HOUR:
            self.gas = self.time, 900 + GAS_PER_KWH * self.used
        # Behind current transformers, the meter counts only a share of what is used.
        counts = [each / self.ct_ratio // self.step_kwh * self.step_kwh for each in self.counts]
        lines = [
            *[f"0-0:1.0.0({stamp(self.time)})"] * self.has_clock,
            *[f"0-0:96.1.1({f'E{self.meter_id}'.encode().hex()})"] * self.has_id,
            *(f"1-0:1.8.{n}({each:010.3f}*kWh)" for n, each in enumerate(falsify(counts), 1)),
            "0-1:24.1.0(003)",
            f"0-1:24.2.1({stamp(self.gas[0])})({self.gas[1]:09.3f}*m3)",
        ]
        return with_crc("\r\n".join(["/SIM5house", "", *lines, "!"]).encode())

    def note_break(self):
        """What is used between the last count of one series and the first of the next is lost.

        A crash can cost one reading more on either side, and a coarse register its last step.
        """
        slack = 2 * MOST_KW * 300 / HOUR + 2 * self.step_kwh * self.ct_ratio
        lost = self.used - self.used_at_reading + slack
        self.unknowable = [each + lost for each in self.unknowable]
        self.breaks += 1

    # The verdict

    def faults(self):
        archive, found = self.gateway.overview.archives["house"], []
        edges = [START - 400 * DAY, self.time + 400 * DAY]
        truth = {ENERGY: self.used_at_reading, GAS: self.gas[1] - 900}
        rounding = 0.01 + 2 * self.step_kwh * self.ct_ratio
        for name, used in truth.items():
            _, stored = usage.amounts(archive, name, edges, self.time)
            sums = {"Home Assistant": self.home_assistant.booked[name], "history": stored.value}
            for (where, booked), unknowable in zip(sums.items(), self.unknowable, strict=True):
                if not used - unknowable * (name == ENERGY) - rounding <= booked <= used + rounding:
                    found.append(f"{where} has {booked:,.1f} {name} of {used:,.1f}")
        return found + self.home_assistant.falls + list(self._wrong_in_history(archive))

    def _wrong_in_history(self, archive):
        truth, step_kwh = self.truth, max(self.step_kwh, 0.02)  # 0.001 kWh, at the highest ratio
        first = periods.midnight(date(2026, 1, 1), ZONE)
        hours, days = (range(first, self.time + DAY, length_s) for length_s in (HOUR, DAY))

        def hourly_gas(start, end):
            return (
                GAS_PER_KWH * max(truth.used(at - 4500, at + 4500) for at in (start, end)) + 0.002
            )

        for edges in (hours, days):
            yield from truth.wrong_bars(
                archive, ENERGY, edges, self.time, step=lambda *_: 2 * step_kwh
            )
            yield from truth.wrong_bars(archive, GAS, edges, self.time, GAS_PER_KWH, hourly_gas)
            yield from truth.wrong_peaks(archive, edges, self.time, 2 * step_kwh)


def readings_are_missing_at_an_edge(house):
    """Leaves a gap of seconds to hours, anywhere around the end of a quarter hour, hour or day."""
    random = house.random
    period_s, every_s = random.choice([900, HOUR, DAY]), random.choice([10, 10, 60, 170])
    before_s, after_s = (int(2 ** random.uniform(0, 13)) for _ in range(2))
    start = house.time + 2 * HOUR + before_s
    edge = start - (start + HOUR) % period_s + period_s  # The days begin at 23:00 UTC.

    def pass_edge(time):
        house.wait(max(time - house.time - random.randrange(every_s, 2 * every_s), 0))
        house.run(4, every_s)

    for earlier in (edge - HOUR, edge - 900):
        if earlier + 4 * every_s < edge - before_s:
            pass_edge(earlier)
    house.wait(max(edge - before_s - house.time, 0))
    house.run(1, every_s=0)
    house.wait(max(edge + after_s - house.time, 1))
    house.run(2, every_s)
    for later in (edge + 900, edge + HOUR):
        if later > house.time:
            pass_edge(later)


def meter_is_offline(house):
    house.wait(house.random.choice([HOUR, 2 * DAY, 14 * DAY]))


def power_cut(house, meanwhile=lambda: None, off_s=None):
    """The Pi boots at the time when it stopped, and may find the real one soon, late or never."""
    house.stop(is_crash=True)
    if house.random.random() < 0.5:
        house.retained.clear()  # The broker has lost its power too.
    off_s = off_s or house.random.choice([10 * MINUTE, 3 * HOUR, 3 * DAY, 7 * DAY])
    house.wait(off_s)
    meanwhile()
    house.wall_error_s = -off_s - house.random.choice([0, 0, 40 * MINUTE, house.time - 30])
    house.boot()
    house.run(house.random.choice([0, 1, 6, 18, 40]))
    if house.random.random() < 0.3:  # The power fails again, before a time server has answered.
        house.stop(is_crash=True)
        house.wait(off_s := house.random.choice([MINUTE, 2 * HOUR]))
        house.wall_error_s -= off_s
        house.boot()
        house.run(house.random.choice([1, 6]))
    house.wall_error_s = 0


def meter_is_replaced(house):
    def replace():
        house.note_break()
        house.meter_id += 1
        is_used = house.random.random() < 0.5
        counts = [house.random.uniform(0, 30_000 if is_used else 2) for _ in range(2)]
        if not (house.has_id or house.has_clock):
            # After an outage of unknown length, only a register that falls shows the change.
            counts[0] = min(counts[0], house.counts[0] / house.ct_ratio / 3)
        house.counts = counts
        house.keep_busy(HOUR)
        house.meter_error_s = house.random.choice([0, 0, 10 * DAY, -3 * DAY])

    if min(house.counts) < 50 * house.ct_ratio:
        return
    if house.random.random() < 0.3:
        # Without an identifier, a long outage could explain nearly any count.
        power_cut(house, replace, off_s=None if house.has_id else 30 * MINUTE)
    else:
        house.wait(20 * MINUTE)
        replace()
    house.run(house.random.choice([5, 60]))
    house.meter_error_s = 0


def false_values(house):
    leap = house.random.choice([200, 80_000]) * house.ct_ratio
    falsify = house.random.choice(
        [
            lambda counts: [0, 0],
            lambda counts: [counts[0], 0],
            lambda counts: [0, counts[1]],
            lambda counts: [999_999, counts[1]],
            lambda counts: [counts[0] + leap / house.ct_ratio, counts[1] + leap / house.ct_ratio],
        ]
    )
    if min(house.counts) > 50 * house.ct_ratio:
        # Nobody could tell a leap from consumption if it came just after a gap of unknown length.
        house.run(2, crash_chance=0)
        house.run(1, crash_chance=0, falsify=falsify)
        house.run(house.random.choice([0, 1, 2, 30]), crash_chance=0.1, falsify=falsify)
        house.note_break(), house.note_break()


def register_leaps_during_a_restart(house):
    """The machine keeps running, so the length of the gap is known even without a meter's clock."""
    if min(house.counts) > 50 * house.ct_ratio:
        house.run(3, crash_chance=0)
        house.stop(is_crash=False)
        house.boot(house.gateway.steady)
        house.run(6, crash_chance=0, falsify=lambda counts: [each + 200 for each in counts])
        house.note_break(), house.note_break()


def one_count_is_a_little_high(house):
    """Makes one count too high, by so little that it is accepted."""
    house.run(3, crash_chance=0)
    house.run(1, falsify=lambda counts: [each + 1 / house.ct_ratio for each in counts])
    house.run(3)
    house.wait(12 * HOUR)


def meters_clock_is_set(house):
    start = house.time
    house.meter_error_s = house.random.choice([-10 * MINUTE, 10 * MINUTE, -HOUR, 30 * DAY])
    house.run(house.random.choice([1, 7, 40]))
    if house.has_clock and abs(house.meter_error_s) < 20 * MINUTE:  # The bill follows that clock.
        house.truth.excuse(start - 15 * MINUTE, house.time + 15 * MINUTE)
    house.meter_error_s = 0


def gateways_clock_is_wrong(house):
    start, state = house.time, house.state
    house.wall_error_s = house.random.choice([-10 * MINUTE, 5 * MINUTE, -DAY, 2 * HOUR])
    house.run(house.random.choice([1, 7, 40]))
    if house.state != state and not (house.has_clock and house.zone == ZONE.key):
        # The machine has rebooted meanwhile, and the meter has no time to compare with.
        house.truth.excuse(start - 15 * MINUTE, house.time + 3 * HOUR)
    house.wall_error_s = 0


def zone_is_changed(house):
    house.zone = house.random.choice(["Europe/Brussels", "Europe/Helsinki", "Europe/Dublin"])
    house.restart(is_crash=False)


def discovery_is_switched_off_and_on(house):
    for house.has_discovery in (False, True):
        house.restart(is_crash=False)
        house.run(6)


def transformers_are_changed(house):
    if CAN_SCALE and house.step_kwh < 1:
        house.stop(is_crash=False)
        house.note_break()
        ratio = house.random.choice([1, 5, 20])
        house.counts = [each / house.ct_ratio * ratio for each in house.counts]
        house.ct_ratio = ratio
        house.boot()


def store_opens_late(house):
    """The broker may have lost its retained messages, so that only the store has the totals."""
    house.stop(is_crash=False)
    if house.random.random() < 0.7:
        house.retained.clear()
    file, aside = house.state / "store.sqlite3", house.state.with_name("aside")
    file.rename(aside)
    file.mkdir()
    house.boot()
    house.run(house.random.choice([1, 4, 20]), crash_chance=0)
    file.rmdir()
    aside.rename(file)
    house.run(6, crash_chance=0)


def a_bit_flips_in_the_saved_totals(house):
    house.stop(is_crash=False)
    house.retained.clear()
    flip_a_bit(house.state, "metering")
    house.boot(house.gateway.steady)


def backup_is_restored(house):
    backup = house.state.with_name("backup")
    copy_store(house.state, backup)
    used, breaks = house.used_at_reading, house.breaks
    house.random.choice([meter_is_replaced, transformers_are_changed, false_values])(house)
    house.run(12, crash_chance=0)
    house.stop(is_crash=False)
    shutil.rmtree(house.state)
    backup.rename(house.state)
    if house.breaks > breaks:  # The counts around that break are gone with the newer history.
        house.note_break()
        house.unknowable[1] += house.used - used
    house.boot()


EPISODES = [
    *[meter_is_offline, power_cut, power_cut, meter_is_replaced, false_values, false_values],
    *[meters_clock_is_set, gateways_clock_is_wrong, zone_is_changed, transformers_are_changed],
    *[one_count_is_a_little_high, discovery_is_switched_off_and_on, backup_is_restored],
    *[register_leaps_during_a_restart, store_opens_late, a_bit_flips_in_the_saved_totals],
]


def lived_through(folder, seed):
    """Returns the house, and the errors in its sums and peaks."""
    house = House(folder / str(seed), seed)
    try:
        house.live()
        return house, house.faults()
    finally:
        house.gateway.close()


if __name__ == "__main__":
    logging.disable()
    seeds = map(int, sys.argv[2:])
    print(json.dumps({seed: lived_through(Path(sys.argv[1]), seed)[1] for seed in seeds}))
