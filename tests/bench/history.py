"""Ten years of one meter's history: its size in the store, and how fast the page gets at it.

python -m tests.bench.history [house] [four_tariffs] [every_register]

The last takes several minutes, and runs only by name.
"""

import json
import re
import sqlite3
import statistics
import sys
import tempfile
import time
from contextlib import closing, contextmanager
from functools import partial
from itertools import cycle, islice
from pathlib import Path
from random import Random
from types import SimpleNamespace

from p1relay.config import StatusConfig
from p1relay.health.overview import Overview
from p1relay.history.archive import Archive
from p1relay.metering.samples import REGISTER_UNITS
from p1relay.metering.timekeeper import QUARTER_S
from p1relay.service.reporter import Reporter
from p1relay.service.store.store import Store
from p1relay.status.server import StatusServer
from tests.receiver.history.rig import ZONE, at
from tests.receiver.history.years import fill, modelled_house
from tests.receiver.service.store.contents import put_history
from tests.receiver.status.test_server import fetch

START, END = at("2016-01-01T00:00"), at("2026-01-01T00:00")
QUARTERS = (END - START) // QUARTER_S
YEAR = "meter=house&by=month&date=2025-01-01"
REQUESTS = {
    "a year's bars": f"/page/usage?{YEAR}&of=electricity",
    "a year's peaks": f"/page/usage?{YEAR}&of=peak",
    "a year as CSV": "/history.csv?meter=house&from=2025-01-01&to=2025-12-31",
    "ten years' bars": "/page/usage?meter=house&by=year&of=electricity",
    "ten years' peaks": "/page/usage?meter=house&by=year&of=peak",
}
RUNS = 3


def house():
    """One modelled year, over and over. Each day is compressed alone, so that gains nothing."""
    year = list(modelled_house(START, at("2017-01-01T00:00"), looks=1))
    return lambda: islice(cycle(year), QUARTERS)


def rising_at_random(names):
    """Worse than a meter, which counts on one tariff at a time."""
    random = Random(1)
    week = [{name: random.getrandbits(9) for name in names} for _ in range(7 * 96)]
    return lambda: islice(cycle(week), QUARTERS)


def four_tariffs():
    return rising_at_random(
        [name for name in REGISTER_UNITS if not re.search(r"_t(1\d|[5-9])", name)]
    )


def every_register():
    return rising_at_random(REGISTER_UNITS)


def size_mb(folder):
    return sum(file.stat().st_size for file in folder.iterdir()) / 1e6


def as_plain_table(folder, rises):
    """The usual way: a row for each quarter hour, with a column for each register."""
    names = list(next(rises()))

    def rows():
        counts = [1_000_000] * len(names)
        for index, rise in enumerate(rises()):
            counts = [count + round(rise[name]) for count, name in zip(counts, names, strict=True)]
            yield START + index * QUARTER_S, *counts

    folder.mkdir()
    with closing(sqlite3.connect(folder / "plain.db")) as sql, sql:
        sql.execute(f"CREATE TABLE history (time INTEGER PRIMARY KEY, {', '.join(names)})")
        sql.executemany(f"INSERT INTO history VALUES (?{', ?' * len(names)})", rows())
    return size_mb(folder)


@contextmanager
def opened(folder):
    overview = Overview(["house"])
    with closing(Store(folder, 1000, Reporter(overview, time.monotonic), time.monotonic)) as store:
        overview.attach_history("house", Archive("house", ZONE, store))
        yield store, overview


def seconds_for(server, path):
    started = time.perf_counter()
    response = fetch(server, path)
    seconds = time.perf_counter() - started
    assert response.status == 200
    if path.startswith("/page"):
        assert sum(map(bool, json.loads(response.text)["series"][0]["bars"])) >= 10
    else:
        assert response.text.count("\n") == 1 + 365 * 96
    return seconds


def measure(folder, rises):
    with opened(folder / "state") as (store, _):
        days = SimpleNamespace(put_history=partial(put_history, store))
        fill(days, "house", START, rises(), most_delay_s=9, after_each_day=store.maintain)
    plain_mb = as_plain_table(folder / "plain", rises)
    yield "ten years", f"{size_mb(folder / 'state'):.1f} MB (as a plain table: {plain_mb:.0f} MB)"
    with opened(folder / "state") as (_, overview):
        server = StatusServer(overview, StatusConfig(port=0))
        server.start()
        try:
            for name, path in REQUESTS.items():
                seconds = statistics.median(seconds_for(server, path) for _ in range(RUNS))
                yield name, f"{seconds * 1000:,.0f} ms"
        finally:
            server.stop()


def main():
    cases = {case.__name__: case for case in (house, four_tariffs, every_register)}
    for case in sys.argv[1:] or ["house", "four_tariffs"]:
        rises = cases[case]()
        print(f"\n| {len(next(rises()))} registers | |\n| --- | --- |")
        with tempfile.TemporaryDirectory() as folder:
            for name, figure in measure(Path(folder), rises):
                print(f"| {name} | {figure} |", flush=True)


if __name__ == "__main__":
    main()
