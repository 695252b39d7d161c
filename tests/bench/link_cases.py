"""The cases of the link's benchmark, by table and name."""

from dataclasses import dataclass, replace

from p1link.settings import AUTO

ONE_PERCENT_KHZ = 868_100


@dataclass(frozen=True)
class Case:
    workload: str = "smarty"
    hours: float = 24
    seeds: int = 1  # each figure is their median
    khz: int = 869_525
    sf: int | str = 7
    loss: float = 0
    burst: float = 1
    path_losses: tuple[float, ...] = (110,)
    fading: float = 0
    busy: float = 0
    nodes: int = 1
    gateways: int = 1  # each with nodes of its own
    in_phase: bool = False
    sparse: bool = True
    after_first_reading: bool = False
    has_baseline: bool = True


def _real(seeds=5, **options):
    return Case(hours=3, seeds=seeds, has_baseline=False, **options)


def _auto(*path_losses):
    return _real(sf=AUTO, path_losses=path_losses, fading=3)


# Beside the baseline.
CLEAR_AIR = {
    "Smarty, every 10 s": Case(),
    "T210-D-r, every 10 s": Case("t210dr"),
    "DSMR 5, every second": Case("dsmr5"),
    "Netz NÖ, every 5 s": Case("netznoe", hours=3),
    "Wien, every second": Case("wien", hours=3),
    "Aidon's three lists, every 2.5 s": Case("aidon", hours=3),
    "Smarty, 10% loss": Case(loss=0.1),
    "Smarty, 30% loss": Case(loss=0.3),
    "Smarty, 10% loss in bursts of 5": Case(loss=0.1, burst=5),
    "Smarty, 1% band": Case(khz=ONE_PERCENT_KHZ),
    "Smarty, SF10": Case(sf=10),
    "Smarty, SF11": Case(sf=11),
    "Smarty, SF12": Case(sf=12),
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
    "SF7, 60% busy": _real(busy=0.6),
    "SF10, 40% busy": _real(sf=10, busy=0.4),
    "8 neighbours": _real(gateways=8, seeds=1),
    "16 nodes": _real(nodes=16, seeds=1),
    "24 nodes": _real(nodes=24, seeds=1),
    "40 nodes": _real(nodes=40, seeds=1),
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
    f"generated: {name}": replace(case, workload="shared smarty", seeds=5)
    for name, case in REAL_AIR.items()
    if name != "24 nodes"
}
