"""`auto` beside the best fixed rate, on airs drawn at random.

python -m tests.bench.link_sweep            airs 601 to 640
python -m tests.bench.link_sweep 7 12       airs by number
"""

import argparse
import random
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import NamedTuple

from p1link.settings import AUTO, SPREADING_FACTORS
from tests.bench.link import measure
from tests.bench.link_cases import Case

# Only lower numbers served to design the choice of rate. After tuning it, move on to fresh ones.
AIRS = range(601, 641)
WITHIN = 0.05
ONE_IN_FIVE = 0.2
_LIKELIEST_FACTOR = 10


class Comparison(NamedTuple):
    """Each share is that of the worst node within reach."""

    auto: float
    last_sf: int
    long_gaps: int
    # No fixed rate is tried where `auto` is within 5 points of 100%.
    fixed: float = 1
    fixed_sf: int | None = None
    beyond_reach: int = 0  # nodes to which no fixed rate gives one frame in five

    @property
    def meets_the_rule(self):
        return self.auto >= self.fixed - WITHIN


def random_air(number):
    """The farthest node's path loss and the extra noise add up to between 120 and 150 dB."""
    rng = random.Random(f"air {number}")
    extra_db = rng.randint(3, 15)
    node_noise, gateway_noise = rng.choice([(0, 0), (0, 0), (extra_db, 0), (0, extra_db)])
    farthest_db = rng.randint(120, 150) - node_noise - gateway_noise
    others_db = [rng.randint(100, farthest_db) for _ in range(rng.choice([0, 0, 0, 1, 1, 2, 3, 5]))]
    return Case(
        hours=3,
        sf=AUTO,
        fading=3,
        nodes_at=(farthest_db, *others_db),
        node_noise=node_noise,
        gateway_noise=gateway_noise,
        busy=rng.choice([0, 0, 0.1, 0.25, 0.4]),
        hidden=rng.random() < 0.5,
        loss=rng.choice([0, 0, 0, 0.1]),
        slow_fading=rng.choice([0, 0, 3, 6]),
        has_baseline=False,
    )


def fixed_rates(case, seed):
    """Each node's share, by spreading factor.

    The worst node's share rises with the factor until airtime runs out, and then falls. So only the
    neighbours of the best so far are tried, unless a node may be beyond reach.
    """
    shares, wanted = {}, {_LIKELIEST_FACTOR}
    while wanted:
        shares |= {factor: measure(replace(case, sf=factor), seed).shares for factor in wanted}
        best = max(shares, key=lambda factor: min(shares[factor]))
        near = {best - 1, best + 1} & {*SPREADING_FACTORS}
        if near <= {*shares} and min(shares[best]) < ONE_IN_FIVE:
            near = {*SPREADING_FACTORS}
        wanted = near - {*shares}
    return shares


def compare(number):
    case = random_air(number)
    auto = measure(case, number)
    if min(auto.shares) >= 1 - WITHIN:
        return Comparison(min(auto.shares), auto.last_sf, auto.long_gaps)
    fixed = fixed_rates(case, number)
    nodes = range(len(case.nodes_at))
    within_reach = [n for n in nodes if any(each[n] >= ONE_IN_FIVE for each in fixed.values())]

    def worst(shares):
        return min(shares[node] for node in within_reach or nodes)

    best_sf = max(fixed, key=lambda factor: worst(fixed[factor]))
    beyond_reach = len(nodes) - len(within_reach)
    return Comparison(
        worst(auto.shares),
        auto.last_sf,
        auto.long_gaps,
        worst(fixed[best_sf]),
        best_sf,
        beyond_reach,
    )


def _in_words(case):
    parts = {
        ", ".join(map(str, case.nodes_at)) + " dB": True,
        f"{case.node_noise} dB of noise at the nodes": case.node_noise,
        f"{case.gateway_noise} dB of noise at the gateway": case.gateway_noise,
        f"{case.slow_fading} dB of lasting fades": case.slow_fading,
        f"{case.busy:.0%} busy": case.busy,
        "hidden": case.hidden,
        f"{case.loss:.0%} loss": case.loss,
    }
    return "; ".join(words for words, applies in parts.items() if applies)


def main():
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("numbers", nargs="*", type=int, metavar="AIR")
    parser.add_argument("--jobs", type=int, help="how many processes to use")
    arguments = parser.parse_args()
    numbers, met = arguments.numbers or AIRS, 0
    print(
        "| air | what | beyond reach | best fixed rate | `auto` | gaps over 40 s | last SF "
        "| within 5 points |\n| ---: | --- | ---: | ---: | ---: | ---: | ---: | --- |"
    )
    with ProcessPoolExecutor(arguments.jobs) as pool:
        for number, found in zip(numbers, pool.map(compare, numbers), strict=True):
            met += found.meets_the_rule
            fixed = f"{found.fixed:.1%}, SF{found.fixed_sf}" if found.fixed_sf else "-"
            print(
                f"| {number} | {_in_words(random_air(number))} | {found.beyond_reach} "
                f"| {fixed} | {found.auto:.1%} | {found.long_gaps} | {found.last_sf} "
                f"| {'yes' if found.meets_the_rule else 'no'} |",
                flush=True,
            )
    print(f"\n`auto` is within 5 points of the best fixed rate on {met} of {len(numbers)} airs.")


if __name__ == "__main__":
    main()
