"""The priorities that the gateway's lines get in systemd's journal."""

import os
import subprocess
import sys

from tests.support.environment import P1RELAY

CRASH = """
import logging
from p1relay.service.host.journal import fatal_errors_marked, log_to_standard_error

log_to_standard_error(logger := logging.getLogger("p1relay"))
with fatal_errors_marked():
    logger.info("first\\nsecond")
    logger.warning("third")
    1 / 0
"""


def journal_of(command, folder):
    with (folder / "journal").open("w") as journal:
        stream = os.fstat(journal.fileno())
        environment = os.environ | {"JOURNAL_STREAM": f"{stream.st_dev}:{stream.st_ino}"}
        status = subprocess.call(command, stderr=journal, env=environment)
    return status, (folder / "journal").read_text().splitlines()


def test_a_wrong_configuration_is_an_error_and_still_exit_2(tmp_path):
    path = tmp_path / "gateway.toml"
    path.write_text("[mqtt]\nhots = 1\n")
    line = f"<3>Error: {path}: [mqtt] hots: unknown key; did you mean host?"
    assert journal_of([*P1RELAY, "gateway", "--config", path], tmp_path) == (2, [line])


def test_every_line_of_a_message_or_a_traceback_has_its_priority(tmp_path):
    status, lines = journal_of([sys.executable, "-c", CRASH], tmp_path)
    assert status == 1
    assert lines[:3] == ["<6>first", "<6>second", "<4>third"]
    assert lines[-1] == "<3>ZeroDivisionError: division by zero"
    assert all(line.startswith("<3>") for line in lines[3:])
