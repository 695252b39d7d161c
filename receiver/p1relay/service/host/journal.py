"""Sends the log to standard error, with priorities if that is systemd's journal."""

import logging
import os
import sys
import traceback
from collections.abc import Iterator
from contextlib import contextmanager

import click

_PRIORITIES = {logging.INFO: 6, logging.WARNING: 4}
_ERROR = 3


def log_to_standard_error(logger: logging.Logger) -> None:
    handler = logging.StreamHandler()
    if _is_journal():
        handler.setFormatter(_JournalFormatter())
    else:
        handler.setFormatter(logging.Formatter("%(asctime)s %(levelname)s %(message)s", "%F %T"))
    logging.basicConfig(handlers=[handler])
    logger.setLevel(logging.INFO)


@contextmanager
def fatal_errors_marked() -> Iterator[None]:
    """Gives an error that ends the process its priority, which click and Python would leave out."""
    try:
        yield
    except Exception as error:
        if not _is_journal():
            raise
        if isinstance(error, click.ClickException):
            text, status = f"Error: {error.format_message()}", error.exit_code
        else:
            text, status = traceback.format_exc(), 1
        click.echo(_with_priority(text, _ERROR), err=True)
        sys.exit(status)


class _JournalFormatter(logging.Formatter):
    """Leaves the time out, because the journal adds it."""

    def format(self, record: logging.LogRecord) -> str:
        return _with_priority(super().format(record), _PRIORITIES.get(record.levelno, _ERROR))


def _with_priority(text: str, priority: int) -> str:
    """The journal takes each line for a message of its own, so each needs a prefix such as <6>."""
    return "\n".join(f"<{priority}>{line}" for line in text.splitlines())


def _is_journal() -> bool:
    # systemd sets JOURNAL_STREAM to the device and inode of its connection to the journal. A child
    # process inherits the variable even if its stderr is redirected, so compare the two.
    if not (journal := os.environ.get("JOURNAL_STREAM")):
        return False
    stream = os.fstat(sys.stderr.fileno())
    return journal == f"{stream.st_dev}:{stream.st_ino}"
