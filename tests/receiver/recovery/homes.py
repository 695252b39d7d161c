"""A gateway's files with a history of numbered quarter hours, and the commands run on them."""

import itertools
import os
import sqlite3
from contextlib import closing
from datetime import UTC
from decimal import Decimal

from click.testing import CliRunner

from p1relay.cli.main import main
from p1relay.history.archive import Archive
from p1relay.history.block import Entry, encode
from p1relay.metering.replay import CounterState
from p1relay.service.store.store import FrameCounter, Store
from tests.receiver.service import rig

DAY_S, QUARTER_S = 86_400, 900
START = 20_000 * DAY_S  # 2024-10-04
REGISTER = "energy_import_kwh"
CONFIG = rig.config_text(
    1, f"{rig.NODE_METER}\n# behind the house\n{rig.cable_meter('/dev/shed', 'shed', None)[1:]}"
)


class Home:
    def __init__(self, folder, config=CONFIG):
        folder.mkdir()
        self.folder = folder
        self.config, self.store = folder / "gateway.toml", folder / "state/store.sqlite3"
        if config:
            self.config.write_text(config)

    def opened(self):
        """The store, held as a running gateway holds it."""
        clock = rig.Clock()
        return closing(Store(self.store.parent, 100_000, rig.make_reporter(clock), clock))

    def record(self, meter, quarters, device="E1", base=1000):
        """Adds quarter hours, and a reading, a counter and a value that name the last of them."""
        times = [START + quarter * QUARTER_S for quarter in quarters]
        new = [Entry(at, at, base + Decimal(at - START) / 3600, device) for at in times]
        with self.opened() as store:
            entries = sorted({each.quarter: each for each in _entries(store, meter) + new}.values())
            days = itertools.groupby(entries, lambda entry: entry.quarter // DAY_S)
            history = {day: encode({REGISTER: list(group)}) for day, group in days}
            mark = f"{meter} {quarters[-1]}".encode()
            counter = FrameCounter("id", CounterState(quarters[-1]))
            store.commit(meter, mark, {"mark": mark}, history, counter)

    def quarters(self, meter):
        with self.opened() as store:
            return [(entry.quarter - START) // QUARTER_S for entry in _entries(store, meter)]

    def run(self, *arguments, **options):
        arguments = [*map(str, arguments), "--config", str(self.config)]
        return CliRunner().invoke(main, arguments, catch_exceptions=False, **options)

    def succeeds(self, *arguments, **options):
        result = self.run(*arguments, **options)
        assert result.exit_code == 0, result.output
        return result.output

    def refuses(self, *arguments, status=1, **options):
        """Returns the message of a command that fails and changes no file."""
        before = files_in(self.folder.parent)
        result = self.run(*arguments, **options)
        assert result.exit_code == status, result.output
        assert files_in(self.folder.parent) == before
        return result.output

    def backup(self, kind):
        """Writes a "bare" or a "full" backup to a stick, and returns the file."""
        (stick := self.folder.parent / "stick").mkdir(exist_ok=True)
        output = self.succeeds("backup", stick / "backup.sqlite3" if kind == "bare" else stick)
        return stick / output.split()[1].split("/")[-1]

    def is_killed_at(self, step, arguments):
        """Runs a command in a process that dies before its `step`-th change to a file."""
        if child := os.fork():
            return os.waitstatus_to_exitcode(os.waitpid(child, 0)[1]) == 9
        steps = itertools.count()

        def or_die(real):
            return lambda *args, **more: os._exit(9) if next(steps) == step else real(*args, **more)

        try:
            for name in ("fsync", "link", "mkdir", "rename", "replace", "unlink"):
                setattr(os, name, or_die(getattr(os, name)))
            self.run(*arguments)
        finally:
            os._exit(0)


def _entries(store, meter):
    blocks = Archive(meter, UTC, store).blocks()
    return [entry for _, block in blocks for entry in block.entries()[REGISTER]]


def files_in(folder):
    """Each file's bytes, and None for a folder. Any reader may change SQLite's shared memory."""
    paths = (path for path in folder.rglob("*") if not path.name.endswith("-shm"))
    return {path: path.read_bytes() if path.is_file() else None for path in paths}


def rows_of(store):
    with closing(sqlite3.connect(store)) as database:
        return sorted(line for line in database.iterdump() if line.startswith("INSERT"))
