"""Delivery and airtime, beside the baseline on the same air with the same seeds.

python -m tests.bench.link [--hours 24] [--plot FILE]
"""

import argparse
import random
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass

from p1link.settings import RadioSettings
from p1relay.decoding.transport.keys import Keys
from p1relay.link.station import KnownNode
from p1relay.simulation.tally import Tally
from p1relay.simulation.world import Channel, Cupboard, World
from tests.bench import workload
from tests.bench.baseline import Baseline
from tests.bench.link_plot import plot

LOSSES = (0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)


@dataclass(frozen=True)
class Case:
    layout: str = "smarty"
    loss: float = 0
    burst: float = 1
    khz: int = 869_525
    sf: int = 7
    nodes: int = 1
    in_phase: bool = False
    sparse: bool = True
    share_of_day: float = 1


CASES = {
    "Smarty, every 10 s": Case(),
    "T210-D-r, every 10 s": Case("t210dr"),
    "DSMR 5, every second": Case("dsmr5"),
    "a real Iskra AM550, every second for 566 s": Case("iskra"),
    "Smarty, 10% loss": Case(loss=0.1),
    "Smarty, 30% loss": Case(loss=0.3),
    "Smarty, 10% loss in bursts of 5": Case(loss=0.1, burst=5),
    "Smarty, 1% band": Case(khz=868_100),
    "Smarty, SF10": Case(sf=10),
    "Smarty, SF11": Case(sf=11),
    "Smarty, SF12": Case(sf=12),
    "Smarty, whole frames": Case(sparse=False),
    "8 Smartys": Case(nodes=8),
    "8 Smartys, all in phase": Case(nodes=8, in_phase=True),
    "10 Smartys": Case(nodes=10),
    "12 Smartys, a quarter of the time": Case(nodes=12, share_of_day=0.25),
}


@dataclass(frozen=True)
class Result:
    """With several nodes, each figure is that of the worst."""

    delivered: float
    node_ms: float
    gateway_ms: float
    node_duty: float
    gateway_duty: float
    latency_s: float
    cpu_s: float
    baseline_delivered: float
    baseline_ms: float | None


def measure(case, hours):
    settings, channel = RadioSettings(case.khz, case.sf), Channel(case.loss, case.burst)
    interval_s, keys = workload.INTERVALS_S[case.layout], Keys(workload.key_of(case.layout))
    nodes = [KnownNode(n, bytes([n]) * 16, keys, case.sparse) for n in range(1, case.nodes + 1)]
    ours, theirs = World(settings, nodes, channel), World(settings, [], channel)
    cupboards, tallies, baselines, phases = [], [], [], random.Random(1)
    for node in nodes:
        frames = workload.frames(case.layout, hours * case.share_of_day, seed=node.node)
        delay_s = 1 if case.in_phase or node.node == 1 else 1 + phases.uniform(0, interval_s)
        cupboards.append(cupboard := Cupboard(ours, node))
        cupboard.play(frames, interval_s, delay_s)
        tallies.append(Tally(ours, cupboard, keys))
        baselines.append(Baseline(theirs, cupboard.chip.name, frames, interval_s, delay_s))
    cpu_s = _run(ours, cupboards)
    _run(theirs, baselines)
    result = _result(tallies, baselines, cpu_s)
    assert not any(tally.foreign or tally.rejections for tally in tallies), "a wrong frame"
    assert max(result.node_duty, result.gateway_duty) <= settings.duty_cycle_ppm / 1e6, "unlawful"
    return result


def _run(world, senders):
    start = time.process_time()
    while not all(sender.is_finished for sender in senders):
        world.advance(30)
    return time.process_time() - start


def _result(tallies, baselines, cpu_s):
    worst = min(baselines, key=lambda baseline: baseline.delivered)
    return Result(
        delivered=min(tally.delivery_rate for tally in tallies),
        node_ms=max(tally.per_frame_ms(tally.node) for tally in tallies),
        gateway_ms=tallies[0].gateway.total_us / 1000 / sum(tally.delivered for tally in tallies),
        node_duty=max(tally.node.peak_duty_cycle for tally in tallies),
        gateway_duty=tallies[0].gateway.peak_duty_cycle,
        latency_s=max(tally.median_latency_s for tally in tallies),
        cpu_s=cpu_s,
        baseline_delivered=worst.delivered / worst.sent,
        baseline_ms=worst.airtime_us / 1000 / worst.delivered if worst.delivered else None,
    )


def _row(name, result):
    cells = (
        name,
        f"{result.delivered:.2%}",
        f"{result.node_ms:,.0f}",
        f"{result.gateway_ms:,.0f}",
        f"{result.node_duty:.2%} / {result.gateway_duty:.2%}",
        f"{result.latency_s:.2f}",
        f"{result.baseline_delivered:.1%}",
        "-" if result.baseline_ms is None else f"{result.baseline_ms:,.0f}",
    )
    return f"| {' | '.join(cells)} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, default=24)
    parser.add_argument("--plot", help="where to draw delivery and airtime against loss")
    arguments = parser.parse_args()
    has_real = workload.REAL_CAPTURE.exists()
    cases = {name: case for name, case in CASES.items() if has_real or case.layout != "iskra"}
    source = "make_capture.py" if workload.GENERATOR.exists() else "p1sim.meter"
    print(f"The link, on {arguments.hours:g} hours of frames from {source}\n")
    print(
        "| case | delivered | node ms | gateway ms | busiest hour, node / gateway | delay s "
        "| baseline delivered | baseline ms |\n| --- |" + " ---: |" * 7
    )
    with ProcessPoolExecutor() as pool:
        runs = {name: pool.submit(measure, case, arguments.hours) for name, case in cases.items()}
        for name, run in runs.items():
            print(_row(name, run.result()), flush=True)
        print(f"\nThe first row took {next(iter(runs.values())).result().cpu_s:.0f} s to simulate.")
        if arguments.plot:
            sweep = [Case(loss=loss, sparse=each) for each in (True, False) for loss in LOSSES]
            results = list(pool.map(measure, sweep, [arguments.hours] * len(sweep)))
            plot(LOSSES, results[: len(LOSSES)], results[len(LOSSES) :], arguments.plot)


if __name__ == "__main__":
    main()
