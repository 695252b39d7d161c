"""Recognises a lack of file descriptors, which can make any attempt to open something fail."""

import errno
import os

from p1relay.health import faults

OUT_OF_FILES = faults.OUT_OF_FILES.explain("the gateway has too many open files")


def is_out_of_files(error: BaseException) -> bool:
    """Whether the error was caused by a lack of file descriptors.

    Libraries wrap the OSError in their own exceptions, so the chain of causes is searched. SQLite
    and the DNS resolver discard the errno, so the last resort is to try opening a file.
    """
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
