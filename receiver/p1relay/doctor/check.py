"""The result of one check."""

from enum import StrEnum
from typing import NamedTuple


class Verdict(StrEnum):
    OK = "ok"
    WARN = "warn"
    FAIL = "FAIL"


class Check(NamedTuple):
    verdict: Verdict
    subject: str
    message: str  # unless all is well, it says what to do
