"""Delivery and airtime, in simulation.

python -m tests.bench.link                  the tables that every clone can make
python -m tests.bench.link --extra          the rows from ../shared, marked †
python -m tests.bench.link "auto, 141 dB"   cases by name
"""

import argparse
import math
import time
from collections import defaultdict
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import lru_cache
from itertools import pairwise
from statistics import median
from typing import NamedTuple

from p1link.settings import RadioSettings
from p1relay.link.events import FrameReceived
from p1relay.simulation.report import report_of
from p1relay.simulation.trial import Scenario, Trial
from p1relay.simulation.world import Channel, World
from tests.bench.baseline import Baseline
from tests.bench.link_cases import CHANGING_AIR, CLEAR_AIR, EXTRA, EXTRA_REAL_AIR, REAL_AIR, Case
from tests.bench.workload import WORKLOADS
from tests.receiver.link.street import spoil_one_snr

LOSSES = (0, 0.05, 0.1, 0.2, 0.3, 0.4, 0.5)
PLOT_HOURS = 6
LONG_GAP_S = 40  # after which Home Assistant shows a Smarty's values as unavailable


class Result(NamedTuple):
    """With several nodes, each figure is that of the worst, unless the case says otherwise."""

    delivered: float
    node_ms: float
    gateway_ms: float
    node_duty: float
    gateway_duty: float
    latency_s: float
    longest_gap_s: float
    long_gaps: int
    lost: int  # readings
    first_reading_s: float
    last_sf: int
    changes: int  # of the spreading factor
    shares: tuple[float, ...]  # delivered, of each node
    baseline_delivered: float
    baseline_ms: float


@lru_cache(maxsize=5)
def _frames(workload, hours, seed):
    return WORKLOADS[workload].frames(hours, seed)


class _Log:
    """When each node's frames arrive, and how often the gateway changes its spreading factor."""

    def __init__(self, world):
        self.arrivals_s, self.changes = defaultdict(list), 0
        self._world, self._factor = world, world.station.spreading_factor
        world.observers.append(self._note)

    @property
    def long_gaps(self):
        gaps = (pairwise(times) for times in self.arrivals_s.values())
        return max((sum(b - a > LONG_GAP_S for a, b in each) for each in gaps), default=0)

    @property
    def first_reading_s(self):
        return max((times[0] for times in self.arrivals_s.values()), default=math.nan)

    def _note(self, event):
        if isinstance(event, FrameReceived):
            self.arrivals_s[event.node].append(self._world.timeline.now_us / 1e6)
        self.changes += self._world.station.spreading_factor != self._factor
        self._factor = self._world.station.spreading_factor


def measure(case, seed):
    workload, frames = WORKLOADS[case.workload], _frames(case.workload, case.hours, seed)
    channel = Channel(
        case.loss,
        case.burst,
        seed,
        max(case.nodes_at) if case.nodes_at else case.path_losses[0],
        case.fading,
        case.busy,
        case.hidden,
        case.node_noise,
        case.gateway_noise,
        case.slow_fading,
    )
    near = [case.near_node_at] if case.near_node_at else []
    scenario = Scenario(
        RadioSettings(case.khz, case.sf, case.power),
        channel,
        workload.interval_s,
        workload.keys,
        sparse=case.sparse,
        nodes=len(case.nodes_at) or case.nodes + len(near),
        in_phase=case.in_phase,
        later_path_losses_db=case.path_losses[1:],
        node_path_losses_db=case.nodes_at or near,
    )
    trials = [Trial(scenario, frames)]
    trials += [Trial(scenario, frames, next_to=trials[0]) for _ in range(case.gateways - 1)]
    first, waited = trials[0].tallies[0], []  # frames sent before the first reading, but for it
    first.observers.append(lambda _: waited or waited.append(first.sent - 1))
    logs = [_Log(trial.world) for trial in trials]
    if case.has_a_bad_snr:
        spoil_one_snr(trials[0].world, after_s=case.hours * 3600 / 2)
    for trial in trials:
        trial.run()
    reports = [report_of(trial) for trial in trials]
    tallies = [tally for trial in trials for tally in trial.tallies]
    assert not any(tally.foreign or tally.rejections for tally in tallies), "a wrong frame"
    node_duty = max(report.node_duty_cycle for report in reports)
    gateway_duty = max(report.gateway_duty_cycle for report in reports)
    assert max(node_duty, gateway_duty) <= reports[0].duty_cycle_limit, "unlawful"
    shares = tuple(tally.delivery_rate for tally in tallies)
    delivered = case.judged_by(shares)
    if case.after_first_reading:
        delivered = min(first.delivered / (first.sent - waited[0]), 1)
    return Result(
        delivered,
        max(tally.per_frame_ms(tally.node) or 0 for tally in tallies),
        max(report.gateway_airtime_ms_per_frame or 0 for report in reports),
        node_duty,
        gateway_duty,
        max(tally.median_latency_s or 0 for tally in tallies),
        max(tally.longest_gap_s for tally in tallies),
        max(log.long_gaps for log in logs),
        max(tally.sent - tally.delivered for tally in tallies),
        logs[0].first_reading_s,
        reports[0].spreading_factor,
        logs[0].changes,
        shares,
        *(_baseline(scenario, frames) if case.has_baseline else (0, 0)),
    )


def _baseline(scenario, frames):
    world = World(scenario.settings, [], scenario.channel)
    spread_s = 0 if scenario.in_phase or scenario.nodes == 1 else scenario.interval_s
    senders = [
        Baseline(
            world, f"node {n + 1}", frames, scenario.interval_s, 1 + world.rng.uniform(0, spread_s)
        )
        for n in range(scenario.nodes)
    ]
    while not all(sender.is_finished for sender in senders):
        world.advance(30)
    worst = min(senders, key=lambda sender: sender.delivered)
    return (
        worst.delivered / worst.sent,
        worst.airtime_us / 1000 / (worst.delivered or math.nan),
    )


COMMON = {
    "delivered": "{0.delivered:.2%}",
    "node ms": "{0.node_ms:,.0f}",
    "gateway ms": "{0.gateway_ms:,.0f}",
    "busiest hour, node / gateway": "{0.node_duty:.2%} / {0.gateway_duty:.2%}",
    "delay s": "{0.latency_s:.2f}",
}
BESIDE_BASELINE = COMMON | {
    "baseline delivered": "{0.baseline_delivered:.1%}",
    "baseline ms": "{0.baseline_ms:,.0f}",
}
GAPS = {"longest gap s": "{0.longest_gap_s:,.0f}", "gaps over 40 s": "{0.long_gaps:.0f}"}
OVER_SEEDS = COMMON | GAPS | {"last SF": "{0.last_sf:.0f}"}
# The first argument holds the seeds' medians, and the second their highest values.
WITH_THE_WORST_SEED = {
    "delivered": "{0.delivered:.2%}",
    "readings lost": "{0.lost:.0f} ({1.lost})",
    "gaps over 40 s": "{0.long_gaps:.0f} ({1.long_gaps})",
    "changes of SF": "{0.changes:.0f} ({1.changes})",
    "first reading s": "{0.first_reading_s:.0f} ({1.first_reading_s:.0f})",
    "last SF": "{0.last_sf:.0f}",
}
TABLES = [
    (CLEAR_AIR, BESIDE_BASELINE),
    (REAL_AIR, OVER_SEEDS),
    (CHANGING_AIR, WITH_THE_WORST_SEED),
    (EXTRA, BESIDE_BASELINE),
    (EXTRA_REAL_AIR, OVER_SEEDS),
]


def _print_table(pool, cases, columns):
    runs = {
        name: [pool.submit(measure, case, seed + 1) for seed in range(case.seeds)]
        for name, case in cases.items()
    }
    print(f"\n| case | {' | '.join(columns)} |\n| --- |{' ---: |' * len(columns)}")
    for name, case in cases.items():
        figures = list(zip(*(run.result() for run in runs[name]), strict=True))
        results = Result(*map(median, figures)), Result(*map(max, figures))
        cells = " | ".join(form.format(*results).replace("nan", "-") for form in columns.values())
        print(f"| {name}{' †' * WORKLOADS[case.workload].is_shared} | {cells} |", flush=True)


def _draw(pool, path):
    from tests.bench.link_plot import plot  # matplotlib is needed for this alone

    sweep = [Case(hours=PLOT_HOURS, loss=loss, sparse=s) for s in (True, False) for loss in LOSSES]
    results = list(pool.map(measure, sweep, [1] * len(sweep)))
    plot(LOSSES, results[: len(LOSSES)], results[len(LOSSES) :], path)


def _arguments():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("names", nargs="*", metavar="CASE")
    parser.add_argument("--extra", action="store_true")
    parser.add_argument("--hours", type=float, help="in place of each case's own")
    parser.add_argument("--jobs", type=int, help="how many processes to use")
    parser.add_argument("--plot", help="where to draw delivery and airtime against loss")
    arguments = parser.parse_args()
    known = {name: case for cases, _ in TABLES for name, case in cases.items()}
    for name in arguments.names:
        if name not in known:
            parser.error(f"there is no case {name!r}; the cases are\n  " + "\n  ".join(known))
    arguments.names = arguments.names or [
        name for name in known if WORKLOADS[known[name].workload].is_shared == arguments.extra
    ]
    if not all(WORKLOADS[known[name].workload].is_available for name in arguments.names):
        parser.error("the rows marked † need the folder ../shared")
    return arguments


def main():
    arguments, start = _arguments(), time.monotonic()
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for cases, columns in TABLES:
            chosen = {
                name: replace(case, hours=arguments.hours or case.hours)
                for name, case in cases.items()
                if name in arguments.names
            }
            if chosen:
                _print_table(pool, chosen, columns)
        if arguments.plot:
            _draw(pool, arguments.plot)
    print(f"\nThat took {time.monotonic() - start:.0f} s.")


if __name__ == "__main__":
    main()
