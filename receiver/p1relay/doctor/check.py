"""The result of one diagnostic check of `p1relay doctor`."""

from enum import StrEnum
from typing import NamedTuple


class Verdict(StrEnum):
    OK = "ok"
    WARN = "warn"
    FAIL = "FAIL"


class Check(NamedTuple):
    verdict: Verdict
    subject: str
    message: str  # For WARN and FAIL, the message also says what to do.
