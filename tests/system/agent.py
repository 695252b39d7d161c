"""Runs in the guest, and types the host's commands into a terminal of the machine's owner.

Each request and each reply is one line of JSON on a virtual serial port.
"""

import json
import os
import pty
import re
from contextlib import suppress
from pathlib import Path

PORT = Path("/dev/virtio-ports/agent")


def run(command, answers):
    """`answers` holds pairs of a pattern and the keys to press once the output ends with it."""
    process, terminal = pty.fork()
    if not process:
        os.execvp("runuser", ["runuser", "--login", "owner", "--session-command", command])
    output, answered_at = "", 0
    with suppress(OSError):  # Reading fails once the command has closed the terminal.
        while data := os.read(terminal, 4096):
            output += data.decode(errors="replace")
            if answers and re.search(answers[0][0], output[answered_at:]):
                os.write(terminal, answers.pop(0)[1].encode())
                answered_at = len(output)
            reply({"output": data.decode(errors="replace")})
    status = os.waitstatus_to_exitcode(os.waitpid(process, 0)[1])
    os.close(terminal)
    reply({"status": status, "unasked": answers})


def reply(message):
    data = json.dumps(message).encode() + b"\n"
    while data:
        data = data[port.write(data) :]


with PORT.open("r+b", buffering=0) as port:
    reply({"booted": True})
    for line in port:
        run(**json.loads(line))
