"""`p1relay decode`: prints the readings in a file that holds a meter's recorded output."""

import sys
from collections import Counter
from collections.abc import Callable, Iterator
from datetime import tzinfo
from typing import BinaryIO
from zoneinfo import ZoneInfo, ZoneInfoNotFoundError

import click

from p1relay.cli.notes import note
from p1relay.cli.options import ct_ratio_option, key_options, model_option
from p1relay.decoding.capture.frames import CaptureError
from p1relay.decoding.characters import escaped
from p1relay.decoding.pipeline import decode
from p1relay.decoding.reading.fields import FIELDS
from p1relay.decoding.reading.reading import Reading, Value, to_json
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.decoding.transport.keys import Keys

# Further rejections with the same cause are only counted in the final summary.
_MESSAGES_PER_CAUSE = 3


def _zone(context: click.Context, option: click.Parameter, name: str | None) -> tzinfo | None:
    try:
        return None if name is None else ZoneInfo(name)
    except (ZoneInfoNotFoundError, ValueError, OSError):
        raise click.BadParameter(f"no time zone {name!r}; use a name like Europe/Dublin") from None


@click.command()
@click.argument("file", type=click.File("rb"))
@key_options
@model_option
@ct_ratio_option
@click.option(
    "--timezone",
    metavar="ZONE",
    callback=_zone,
    help="The zone of the meter's clock, such as Europe/Helsinki.  [default: Central European]",
)
@click.option("--json", "as_json", is_flag=True, help="Print JSON on a terminal too.")
def command(
    file: BinaryIO,
    keys: Keys,
    timezone: tzinfo | None,
    model: str | None,
    ct_ratio: int,
    as_json: bool,
) -> None:
    """Print the readings in a capture.

    FILE holds raw bytes, hex, text or a pasted log; - is standard input. On a terminal each
    reading is a table, and otherwise a line of JSON.
    """
    show = _show_json if as_json or not sys.stdout.isatty() else _show_table
    try:
        is_clean = _report(decode(file, keys, timezone, note, model, ct_ratio), show)
    except BrokenPipeError:
        raise  # click exits quietly on a broken pipe
    except OSError as error:
        raise click.ClickException(f"decoding stopped: {error.strerror}") from None
    sys.exit(0 if is_clean else 1)


def _report(results: Iterator[Reading | RejectedError], show: Callable[[Reading], None]) -> bool:
    """Prints the readings and the errors in `results`. Returns True if no frame was rejected."""
    rejected: Counter[Cause] = Counter()
    number = 0
    for number, result in enumerate(results, 1):
        if isinstance(result, Reading):
            show(result)
        elif isinstance(result, CaptureError):
            raise click.ClickException(str(result))
        else:
            rejected[result.cause] += 1
            if rejected[result.cause] <= _MESSAGES_PER_CAUSE:
                click.echo(f"Frame {number:,} rejected ({result.cause}): {result}", err=True)
    if rejected and number > 1:
        causes = ", ".join(f"{cause} {count:,}" for cause, count in rejected.most_common())
        click.echo(f"Rejected {rejected.total():,} of {number:,} frames: {causes}", err=True)
    return not rejected


def _show_json(reading: Reading) -> None:
    print(reading.to_json(), flush=True)


def _show_table(reading: Reading) -> None:
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    table = Table("Field", Column("Value", overflow="fold"), Column("JSON name", style="dim"))
    for name, value in reading.fields.items():
        info = FIELDS[name]
        # Wrap the value in Text, because rich would interpret a plain string as markup.
        table.add_row(info.label, Text(f"{_shown(value)} {info.unit or ''}".rstrip()), name)
    Console().print(table)


def _shown(value: Value) -> str:
    if isinstance(value, list):
        return "\n".join(_inline(item) for item in value)
    if isinstance(value, dict):
        return "\n".join(
            _inline(code) + "".join(f"({_inline(group)})" for group in groups)
            for code, groups in value.items()
        )
    return _inline(value)


def _inline(value: Value) -> str:
    """Formats a value on one line, with terminal control characters escaped."""
    if isinstance(value, dict):
        return ", ".join(
            f"{key} {_inline(part)}" for key, part in value.items() if part is not None
        )
    if isinstance(value, str):
        return escaped(value)
    return to_json(value)
