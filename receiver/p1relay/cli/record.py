"""`p1relay record`: saves what a meter sends on a P1 cable."""

import math
import os
import signal
import sys
import threading
import time
from contextlib import closing
from pathlib import Path

import click

from p1link.port import USUAL_FORMAT
from p1relay.cli.notes import note
from p1relay.cli.parameters import CheckedArgument, FiniteRange
from p1relay.config import Config, MeterConfig, values
from p1relay.health import faults
from p1relay.service.host.ownership import written_for_caller
from p1relay.service.sources.adapters import open_cable
from p1relay.service.sources.meter_port import MeterPort
from p1relay.service.sources.recording import Recording
from p1relay.service.sources.serial_port import PortError


@click.command()
@click.argument("file", type=click.Path(dir_okay=False, readable=False, path_type=Path))
@click.option(
    "--serial",
    required=True,
    type=CheckedArgument("PORT", values.serial_port),
    help="The P1 cable: auto, a path, COM3, or a URL.",
)
@click.option(
    "--serial-format",
    default=USUAL_FORMAT,
    show_default=True,
    type=CheckedArgument("FORMAT", values.serial_format),
    help='Such as "9600 7E1" or "2400 8E1".',
)
@click.option("--frames", type=click.IntRange(1), metavar="N", help="Stop after this many frames.")
@click.option("--seconds", type=FiniteRange(0, min_open=True), help="Stop after this long.")
@click.option("--force", is_flag=True, help="Replace FILE if it exists.")
def command(
    file: Path,
    serial: str,
    serial_format: str,
    frames: int | None,
    seconds: float | None,
    force: bool,
) -> None:
    """Save a meter's frames to FILE, for `decode` and `simulate`.

    It needs no key: encrypted frames are saved as they are. Ctrl-C stops it.
    """
    if os.path.lexists(file) and not force:
        raise click.UsageError(f"{file} exists; give another name, or --force to replace it")
    if not file.parent.is_dir():
        raise click.UsageError(f"there is no folder {file.parent}")
    meter = MeterConfig("meter", serial=serial, serial_format=serial_format)
    recording = Recording(file, force, frames)
    try:
        with written_for_caller(file), closing(open_cable(meter, Config((meter,)))) as port:
            _record(recording, port, seconds)
    except PortError as error:
        raise click.ClickException(str(error)) from None
    except OSError as error:
        raise click.ClickException(f"cannot write to {file}: {error.strerror}") from None
    if not recording.frame_count:
        saved = f". The bytes are saved in {file}" if recording.has_raw_bytes else ""
        raise click.ClickException(_why_no_frame(recording, port, serial_format) + saved)
    if recording.damaged_count:
        note(f"left out {recording.damaged_count:,} damaged frame(s): {recording.last_damage}")
    click.echo(f"Saved {recording.frame_count:,} frame(s) in {file}.")


def _record(recording: Recording, port: MeterPort, seconds: float | None) -> None:
    stop = threading.Event()
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, lambda *_: stop.set())
    deadline = time.monotonic() + (seconds or math.inf)
    click.echo(f"Recording {port.name}. Ctrl-C stops it.", err=True)
    try:
        while not (recording.is_full or stop.is_set() or time.monotonic() >= deadline):
            recording.take_from(port)
            if sys.stderr.isatty():
                click.echo(f"{recording.frame_count:,} frame(s)\r", nl=False, err=True)
    except PortError as error:
        note(str(error))
    recording.finish(port)


def _why_no_frame(recording: Recording, port: MeterPort, serial_format: str) -> str:
    if not port.unframed:
        return faults.METER_SILENT.explain("the meter sent nothing")
    return (
        port.unsupported_kind()
        or recording.last_damage
        or f"bytes arrived, but made no frames at {serial_format}; try another --serial-format"
    )
