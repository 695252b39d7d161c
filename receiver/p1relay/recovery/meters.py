"""Renames or removes a meter, in the configuration and in the store.

Two files cannot be changed in one atomic step. The store's transaction is therefore prepared first,
and committed only once the configuration is replaced. A crash in between leaves the data under a
name that is not configured, just as an edit by hand does. The log and `doctor` name such data, and
the same command then finishes the job.
"""

import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from pathlib import Path

from p1relay.config import parse_config, read_config_text
from p1relay.config.table import why
from p1relay.installer.config_edits import with_meter_renamed, without_meter
from p1relay.installer.private_file import write_private
from p1relay.recovery.state_folder import (
    RecoveryError,
    gateway_kept_out,
    refuse_during_repair,
    remedy_for,
)
from p1relay.recovery.stored_history import OverlapError, Period, StoredHistory
from p1relay.service.host.accounts import acting_as, owner_of
from p1relay.service.store.database import FAULTS, FILE_NAME, explain, is_damage
from p1relay.service.store.whole_meters import WholeMeters


@contextmanager
def editing_meters(config_file: Path) -> Iterator["MeterEditor"]:
    """Keeps the gateway from starting during a `with` block. Raises RecoveryError, ConfigError."""
    text = read_config_text(config_file)
    store = parse_config(text, config_file).state_dir / FILE_NAME
    try:
        with ExitStack() as stack:
            with suppress(FileNotFoundError):
                stack.enter_context(gateway_kept_out(store.parent))
            refuse_during_repair(store)
            database = None
            if store.exists():
                # Act as the store's owner, since root could leave files that lock the gateway out.
                with acting_as(owner_of(store)):
                    database = stack.enter_context(closing(WholeMeters(store)))
                database.check()
            yield MeterEditor(config_file, text, database)
    except FAULTS as error:
        raise RecoveryError(_why_not_changed(error, store)) from None


class MeterEditor:
    def __init__(self, config_file: Path, text: str, database: WholeMeters | None) -> None:
        self._file = config_file
        self._text = text
        self._database = database  # None if the gateway has never run
        self.configured = {meter.name: meter for meter in parse_config(text, config_file).meters}
        self._stored = database.meters() if database else []

    def history_of(self, name: str) -> Period | None:
        return StoredHistory(self._database, name).period if self._database else None

    def rename(self, old: str, new: str) -> None:
        """Moves a meter to a free name, or the data of a former name to a configured meter."""
        self._check_known(old)
        if old == new:
            raise RecoveryError(f"the meter is named {new} already")
        if old in self.configured:
            self._check_free(new, old)
            text = self._edited(with_meter_renamed(self._text, old, new), f"change {old} to {new}")
        elif new in self.configured:
            text = self._text
        else:
            raise RecoveryError(
                f"{old} is only in the store, so its data can go only to a meter in {self._file}: "
                f"{', '.join(self.configured)}"
            )
        with self._together_with(text):
            if self._database:
                _move(self._database, old, new)

    def check_removal(self, name: str) -> str:
        """Returns the configuration's text without the meter, or raises RecoveryError."""
        self._check_known(name)
        if name not in self.configured:
            return self._text
        if len(self.configured) == 1:
            raise RecoveryError(
                f"{name} is the only meter, and the gateway needs one; first add the next with "
                "`p1relay init`, or see docs/use/upgrading.md to uninstall p1relay"
            )
        return self._edited(without_meter(self._text, name), f"delete the meter {name}")

    def remove(self, name: str) -> None:
        with self._together_with(self.check_removal(name)):
            if self._database:
                self._database.erase(name)
        if self._database:
            # Readings that were delivered long ago can linger in the file's free pages. The meter
            # is gone even if there is no room to rewrite the file.
            with suppress(*FAULTS):
                self._database.vacuum()

    def _check_known(self, name: str) -> None:
        known = list(dict.fromkeys([*self.configured, *self._stored]))
        if name not in known:
            raise RecoveryError(f"there is no meter {name!r}, only {', '.join(known)}")

    def _check_free(self, new: str, old: str) -> None:
        if any(name.lower() == new.lower() for name in self.configured if name != old):
            raise RecoveryError(f"there is a meter named {new} already; choose another name")
        if new in self._stored:
            raise RecoveryError(
                f"the store holds data of a meter that was named {new}; if that was this meter, "
                f"first run `p1relay meter rename {new} {old}`, and otherwise choose another name"
            )

    def _edited(self, text: str | None, edit_by_hand: str) -> str:
        if text is None:
            raise RecoveryError(
                f"{self._file} is laid out in a way that this command cannot edit; "
                f"{edit_by_hand} there by hand, and run the command again"
            )
        return text

    @contextmanager
    def _together_with(self, text: str) -> Iterator[None]:
        """Makes the block's changes to the store, and gives the configuration this text."""
        # `transaction` commits before `undo` ends, so a failed commit puts the old text back.
        with ExitStack() as undo, ExitStack() as transaction:
            if self._database:
                transaction.enter_context(self._database.transaction())
            yield
            if text != self._text:
                undo.enter_context(self._replaced_by(text))

    @contextmanager
    def _replaced_by(self, text: str) -> Iterator[None]:
        """Replaces the configuration, and puts the old one back if the `with` block raises."""
        try:
            if read_config_text(self._file) != self._text:
                raise RecoveryError(f"{self._file} has been edited meanwhile; try again")
            write_private(self._file, text)
        except OSError as error:
            raise RecoveryError(
                f"cannot write {self._file}: {why(error)}; {remedy_for(error)}"
            ) from None
        try:
            yield
        except FAULTS:
            write_private(self._file, self._text)
            raise


def _move(database: WholeMeters, old: str, new: str) -> None:
    history_of_new = StoredHistory(database, new)
    try:
        joined_days = StoredHistory(database, old).days_joined_with(history_of_new)
    except OverlapError:
        raise RecoveryError(
            f"{old} and {new} were recorded at the same time, so they are different meters"
        ) from None
    # If the gateway has already run under the new name, Home Assistant has seen that name's totals.
    # The old name's totals could differ from them, which would count as consumption.
    database.move(old, new, prefers_new=history_of_new.period is not None)
    database.put_history(new, joined_days)


def _why_not_changed(error: Exception, store: Path) -> str:
    if is_damage(error):
        return f"{store} is damaged ({error}); start the gateway, which repairs it, and try again"
    if isinstance(error, PermissionError) or not os.access(store, os.W_OK):
        return f"no permission to change {store}; run this with sudo, or as the gateway's user"
    return explain(f"cannot change {store}", error, store.parent)
