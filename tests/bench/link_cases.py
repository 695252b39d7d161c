"""The cases of the link's benchmark, by table and name."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from statistics import mean

from p1link.settings import AUTO

ONE_PERCENT_KHZ = 868_100


@dataclass(frozen=True)
class Case:
    workload: str = "smarty"
    hours: float = 24
    seeds: int = 1  # each figure is their median
    khz: int = 869_525
    sf: int | str = 7
    power: int = 14
    loss: float = 0
    burst: float = 1
    path_losses: tuple[float, ...] = (110,)
    fading: float = 0
    slow_fading: float = 0
    busy: float = 0
    hidden: bool = False
    node_noise: float = 0
    gateway_noise: float = 0
    nodes: int = 1
    nodes_at: tuple[float, ...] = ()  # in place of `nodes` and `path_losses`
    near_node_at: float | None = None  # one more node, which `path_losses` does not move
    has_a_bad_snr: bool = False  # for one packet, halfway
    judged_by: Callable = min  # of the nodes' delivered shares
    gateways: int = 1  # each with nodes of its own
    in_phase: bool = False
    sparse: bool = True
    after_first_reading: bool = False
    has_baseline: bool = True


def _real(seeds=5, hours=3, **options):
    return Case(hours=hours, seeds=seeds, has_baseline=False, **options)


def _auto(*path_losses, **options):
    return _real(sf=AUTO, path_losses=path_losses, fading=3, **options)


# Beside the baseline.
CLEAR_AIR = {
    "Smarty, every 10 s": Case(),
    "T210-D-r, every 10 s": Case("t210dr"),
    "DSMR 5, every second": Case("dsmr5", hours=3),
    "Netz NÖ, every 5 s": Case("netznoe", hours=3),
    "Wien, every second": Case("wien", hours=3),
    "Aidon's three lists, every 2.5 s": Case("aidon", hours=3),
    "Smarty, 10% loss": Case(loss=0.1),
    "Smarty, 30% loss": Case(loss=0.3),
    "Smarty, 10% loss in bursts of 5 s": Case(loss=0.1, burst=5),
    "Smarty, 1% band": Case(khz=ONE_PERCENT_KHZ),
    "Smarty, SF10": Case(sf=10),
    "Smarty, SF11": Case(sf=11),
    "Smarty, SF12": Case(sf=12),
    "Smarty in a busy house": Case("busy smarty"),
    "Smarty in a busy house, SF10": Case("busy smarty", sf=10),
    "Smarty in a busy house, SF11": Case("busy smarty", sf=11),
    "Smarty in a busy house, at noon": Case("busy smarty", hours=3),
    "Smarty in a busy house, at noon, SF11": Case("busy smarty", hours=3, sf=11),
    "Smarty, whole frames": Case(sparse=False),
    "8 Smartys": Case(hours=3, nodes=8),
    "12 Smartys": Case(hours=3, nodes=12),
    "8 Smartys, all in phase": Case(hours=3, nodes=8, in_phase=True),
}
REAL_AIR = {
    "SF7, 110 dB": _real(fading=3),
    "auto, 110 dB": _auto(110),
    "auto, 141 dB": _auto(141),
    "auto, 147 dB": _auto(147),
    "auto, 110, 141 and 110 dB": _auto(110, 141, 110),
    "auto, 147 dB, at 17 dBm": _auto(147, power=17),
    "auto, 141 dB, 40% busy, hidden": _auto(141, busy=0.4, hidden=True),
    "auto, 130 dB, 15 dB of noise at the node": _auto(130, node_noise=15),
    "auto, 100 dB, beside a hidden node at 150 dB": _auto(
        nodes_at=(100, 150), hidden=True, judged_by=max
    ),
    "auto, 16 hidden nodes from 100 to 130 dB, their mean": _auto(
        nodes_at=tuple(range(100, 131, 2)), hidden=True, judged_by=mean, seeds=1
    ),
    "SF7, 60% busy": _real(busy=0.6),
    "SF10, 40% busy": _real(sf=10, busy=0.4),
    "8 neighbours": _real(gateways=8, seeds=1),
    "16 nodes": _real(nodes=16, seeds=1),
    "24 nodes": _real(nodes=24, seeds=1),
    "40 nodes": _real(nodes=40, seeds=1),
}
_FADES = _auto(138, power=17, slow_fading=6)
_DOOR = _auto(131, 146, power=17, hours=1)
_BURSTS = _auto(125, loss=0.3, burst=8)
CHANGING_AIR = {
    "auto, 138 dB, 6 dB of lasting fades": _FADES,
    "SF10, 138 dB, 6 dB of lasting fades": replace(_FADES, sf=10),
    "auto, a door adds 15 dB to 131 dB": _DOOR,
    "auto, that door, and a second node at 110 dB": replace(_DOOR, near_node_at=110),
    "auto, 125 dB at 14 dBm, 30% lost in bursts of 8 s": _BURSTS,
    "SF7, 125 dB at 14 dBm, 30% lost in bursts of 8 s": replace(_BURSTS, sf=7),
    "auto, 110 dB, undisturbed": _auto(110, power=17, hours=1),
    "auto, 110 dB, one packet with an SNR of -7 dB": _auto(
        110, power=17, hours=1, has_a_bad_snr=True
    ),
}
# From ../shared, and so not in every clone.
EXTRA = {
    "generated Smarty": Case("shared smarty"),
    "generated T210-D-r": Case("shared t210dr"),
    "generated Smarty, 1% band, after the first reading": Case(
        "shared smarty", khz=ONE_PERCENT_KHZ, after_first_reading=True
    ),
    "generated Netz NÖ": Case("shared netznoe", hours=3),
    "generated Wien": Case("shared wien", hours=3),
    "real Iskra AM550, every second": Case("real iskra"),
    "real Sanxing, every 10 s": Case("real sanxing"),
    "real Kamstrup, every 10 s": Case("real kamstrup"),
    "real Aidon, every 2.5 s": Case("real aidon"),
    "real Kaifa, every 2 s": Case("real kaifa"),
}
EXTRA_REAL_AIR = {
    f"generated: {name}": replace(REAL_AIR[name], workload="shared smarty")
    for name in (
        "auto, 141 dB",
        "auto, 147 dB, at 17 dBm",
        "auto, 141 dB, 40% busy, hidden",
        "SF10, 40% busy",
    )
}
