"""`p1relay simulate`: reports how many of a file's recorded frames the LoRa link would deliver."""

import json
import os
import sys
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, BinaryIO

import click
from click.core import ParameterSource
from rich.console import Console
from rich.progress import Progress

from p1link.packets import LAST_NODE
from p1relay.cli.notes import note
from p1relay.cli.options import ct_ratio_option, key_options, model_option
from p1relay.cli.parameters import INTERVAL, FiniteRange
from p1relay.cli.radio_options import radio_options, radio_settings
from p1relay.decoding.capture.frames import CaptureError
from p1relay.decoding.transport.keys import Keys
from p1relay.simulation.air_log import AirLog
from p1relay.simulation.playback import pieces_of
from p1relay.simulation.report import in_words, report_of
from p1relay.simulation.trial import Scenario, Trial
from p1relay.simulation.world import USUAL_PATH_LOSS_DB, Channel

_PATH_LOSS = FiniteRange(0, 300)
_OUTPUT = click.Path(dir_okay=False, readable=False, path_type=Path)


def _path_losses(context: click.Context, option: click.Parameter, text: str | None) -> list[float]:
    values = [] if text is None else text.split(",")
    return [_PATH_LOSS.convert(each, option, context) for each in values]


@click.command()
@click.argument("file", type=click.File("rb"))
@key_options
@model_option
@ct_ratio_option
@click.option(
    "--interval", type=INTERVAL, default=10, show_default=True, help="Seconds between frames."
)
@radio_options
@click.option(
    "--path-loss",
    default=str(USUAL_PATH_LOSS_DB),
    callback=_path_losses,
    show_default=True,
    metavar="DB[,DB...]",
    help="The loss between node and gateway. Several values apply in turn, for equal times.",
)
@click.option(
    "--fading",
    type=FiniteRange(0, 30),
    default=0,
    metavar="DB",
    help="The standard deviation of each packet's level.",
)
@click.option(
    "--slow-fading",
    type=FiniteRange(0, 30),
    default=0,
    metavar="DB",
    help="The standard deviation of fades that last about two minutes, in both directions alike.",
)
@click.option(
    "--busy",
    type=FiniteRange(0, 1),
    default=0,
    metavar="SHARE",
    help="The share of the time that other, louder networks use the channel.",
)
@click.option(
    "--nodes",
    type=click.IntRange(1, LAST_NODE),
    default=1,
    help="How many nodes play the capture, each at its own phase.",
)
@click.option(
    "--nodes-at",
    callback=_path_losses,
    metavar="DB,DB,...",
    help="One node at each of these path losses, in place of --nodes and --path-loss.",
)
@click.option("--hidden", is_flag=True, help="Nodes hear neither each other nor other networks.")
@click.option(
    "--node-noise",
    type=FiniteRange(0, 100),
    default=0,
    metavar="DB",
    help="How much more noise there is at the nodes than at the gateway.",
)
@click.option(
    "--loss", type=FiniteRange(0, 1), default=0, help="The share of packets lost in each direction."
)
@click.option(
    "--burst",
    type=FiniteRange(1),
    default=1,
    metavar="SECONDS",
    help="How long a burst of loss lasts on average. With 1, each packet is lost independently.",
)
@click.option("--seed", type=int, default=1, show_default=True, help="The random seed.")
@click.option("--whole-frames", is_flag=True, help="Turn sparse frames off.")
@click.option("--frames-out", type=_OUTPUT, help="Write the accepted frames to this file.")
@click.option("--air-log", type=_OUTPUT, help="Log every transmission to this file, as JSON lines.")
@click.option("--json", "as_json", is_flag=True, help="Print the report as JSON.")
def command(
    file: BinaryIO,
    keys: Keys,
    model: str | None,
    ct_ratio: int,
    interval: float,
    path_loss: list[float],
    fading: float,
    slow_fading: float,
    busy: float,
    nodes: int,
    nodes_at: list[float],
    hidden: bool,
    node_noise: float,
    loss: float,
    burst: float,
    seed: int,
    whole_frames: bool,
    frames_out: Path | None,
    air_log: Path | None,
    as_json: bool,
    **radio: Any,
) -> None:
    """Report how many frames of a capture the radio link would deliver.

    The real node and gateway run on modelled radios, in simulated time. FILE holds raw bytes, hex
    or text; - is standard input.
    """
    if nodes_at:
        _check_nodes_at(len(nodes_at), nodes)
        # The channel takes one path loss, which sets the strength of simulated interference. With
        # nodes at several distances, use the farthest node's.
        nodes, path_loss = len(nodes_at), [max(nodes_at)]
    scenario = Scenario(
        radio_settings(**radio),
        Channel(
            loss,
            burst,
            seed,
            path_loss[0],
            fading,
            busy,
            hidden,
            node_noise,
            slow_fading_db=slow_fading,
        ),
        interval,
        keys,
        model,
        ct_ratio=ct_ratio,
        sparse=not whole_frames,
        nodes=nodes,
        later_path_losses_db=path_loss[1:],
        node_path_losses_db=nodes_at,
    )
    try:
        with ExitStack() as files:
            trial = Trial(scenario, pieces_of(file, keys, model, note))
            _check_outputs(file, [path for path in (frames_out, air_log) if path])
            if frames_out:
                trial.tallies[0].observers.append(files.enter_context(frames_out.open("wb")).write)
            if air_log:
                AirLog(trial, files.enter_context(air_log.open("wb")).write)
            with _progress(file) as show_progress:
                trial.run(show_progress)
    except CaptureError as error:
        raise click.ClickException(str(error)) from None
    except OSError as error:
        raise click.ClickException(f"the simulation stopped: {error.strerror}") from None
    report, tally = report_of(trial), trial.tallies[0]
    click.echo(json.dumps(asdict(report)) if as_json else in_words(report, scenario))
    for cause, count in tally.rejections.items():
        click.echo(f"Rejected {count:,} frame(s) ({cause}): {tally.advice[cause]}", err=True)
    if tally.foreign:
        note(f"{tally.foreign:,} damaged frame(s) were repaired on the way")
    if not tally.delivered and not tally.rejections:
        click.echo("No frame got through.", err=True)
    sys.exit(1 if tally.rejections or not tally.delivered else 0)


def _check_nodes_at(count: int, nodes: int) -> None:
    source_of = click.get_current_context().get_parameter_source
    if source_of("path_loss") is ParameterSource.COMMANDLINE:
        raise click.UsageError("--nodes-at gives each node's path loss; leave out --path-loss")
    if source_of("nodes") is ParameterSource.COMMANDLINE and nodes != count:
        raise click.UsageError(f"--nodes-at names {count} node(s), not {nodes}; leave out --nodes")
    if count > LAST_NODE:
        raise click.UsageError(f"--nodes-at names {count} nodes; a gateway has at most {LAST_NODE}")


def _check_outputs(capture: BinaryIO, paths: list[Path]) -> None:
    """Checks that the output files are distinct, writable, and not the input file `capture`.

    Call this before opening any output file, because opening a file for writing erases it.
    """
    if len({path.resolve() for path in paths}) < len(paths):
        raise click.UsageError("give --frames-out and --air-log a file each")
    for path in paths:
        if path.is_file() and os.path.samestat(path.stat(), os.fstat(capture.fileno())):
            raise click.UsageError(f"{path} is the capture itself; name another file to write to")
        if not os.access(path if path.exists() else path.parent, os.W_OK):
            raise click.UsageError(f"cannot write {path}; check its folder and your permissions")


@contextmanager
def _progress(capture: BinaryIO) -> Iterator[Callable[[], None]]:
    if not sys.stderr.isatty():
        yield lambda: None
        return
    size = os.fstat(capture.fileno()).st_size if capture.seekable() else None
    with Progress(console=Console(stderr=True), transient=True) as bar:
        task = bar.add_task("Simulating", total=size)
        yield lambda: bar.update(task, completed=capture.tell() if size else 0)
