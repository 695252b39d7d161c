"""Lists, moves and erases all that the store's file holds under a meter's name."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager, suppress
from pathlib import Path

from p1relay.config import Config
from p1relay.health import faults
from p1relay.service.store.database import FAULTS, FILE_NAME, DamageError, Database

# This value lists the retained topics that a meter has published. It must outlive the meter's name,
# because the gateway's next start clears those topics from the broker, and then deletes the value.
_PUBLISHED_TOPICS = "topics"
# For each table, the condition that selects the meters' own rows. The empty name is the gateway's.
_ROWS_OF_METERS = {
    "readings": "meter != ''",
    "counters": "meter != ''",
    "history": "meter != ''",
    "named_values": f"meter != '' AND name != '{_PUBLISHED_TOPICS}'",
}
_TABLES_OF_SCHEMA_1 = ("readings", "counters")


class WholeMeters(Database):
    """A connection to a store of any schema. It never migrates the file."""

    def is_a_store(self) -> bool:
        """Whether this is p1relay's database, and not another program's."""
        rows = self._sql.execute("SELECT name FROM sqlite_master WHERE type = 'table'")
        return self.version > 0 and {name for (name,) in rows} >= self._tables().keys()

    def check(self) -> None:
        """Also compares the indexes with their tables, since a wrong index hides rows."""
        if (verdict := self.pragma("integrity_check(1)")) != "ok":
            raise DamageError(verdict.splitlines()[-1])

    def meters(self) -> list[str]:
        return sorted(
            {
                str(name)
                for table, rows in self._tables().items()
                for (name,) in self._sql.execute(f"SELECT DISTINCT meter FROM {table} WHERE {rows}")
            }
        )

    @contextmanager
    def transaction(self) -> Iterator[None]:
        """Commits the changes made in a `with` block, unless it raises."""
        self.pragma("secure_delete = ON")
        # The gateway's own commits may wait in the page cache. This one must survive a power cut.
        self._sql.execute("PRAGMA synchronous = FULL")
        with self._sql:
            self._sql.execute("BEGIN IMMEDIATE")
            yield

    def move(self, old: str, new: str, prefers_new: bool) -> None:
        """Gives a meter's rows a new name. `prefers_new` decides where both names have a row."""
        on_conflict = "IGNORE" if prefers_new else "REPLACE"
        for table, rows in self._tables().items():
            statement = f"UPDATE OR {on_conflict} {table} SET meter = ? WHERE meter = ? AND {rows}"
            self._sql.execute(statement, (new, old))
        self.erase(old)

    def put_history(self, meter: str, blocks: Mapping[int, bytes]) -> None:
        for day, block in blocks.items():
            self._put("history", "block", (meter, day), block)

    def erase(self, meter: str) -> None:
        for table, rows in self._tables().items():
            self._sql.execute(f"DELETE FROM {table} WHERE meter = ? AND {rows}", (meter,))

    def _tables(self) -> dict[str, str]:
        names = {0: (), 1: _TABLES_OF_SCHEMA_1}.get(self.version, _ROWS_OF_METERS)
        return {name: _ROWS_OF_METERS[name] for name in names}


def hidden_data_warnings(config: Config) -> list[str]:
    """Names each meter that has data in the store, but is not in the configuration.

    A store that cannot be read gives no warning, since the caller reports that by itself.
    """
    configured = [meter.name for meter in config.meters]
    return [
        faults.DATA_OF_NO_METER.explain(
            f"the store holds data of a meter named {name}, which is not in the configuration",
            old=name,
        )
        for name in _stored_meters(config.state_dir / FILE_NAME)
        if name not in configured
    ]


def _stored_meters(file: Path) -> list[str]:
    with suppress(*FAULTS), closing(WholeMeters(file, is_read_only=True)) as database:
        return database.meters()
    return []
