"""Running out of file descriptors, which can strike wherever something is opened."""

import errno
import os

from p1relay.health import faults

OUT_OF_FILES = faults.OUT_OF_FILES.explain("the gateway has too many open files")


def is_out_of_files(error: BaseException) -> bool:
    """Libraries wrap the system's error in their own, and SQLite and the resolver drop it."""
    cause: BaseException | None = error
    while cause is not None:
        if getattr(cause, "errno", None) in (errno.EMFILE, errno.ENFILE):
            return True
        cause = cause.__cause__ or cause.__context__
    try:
        os.close(os.open(os.devnull, os.O_RDONLY))
    except OSError as probe_error:
        return probe_error.errno in (errno.EMFILE, errno.ENFILE)
    return False
