"""Measures how busy the radio channel is, and looks for a lawful one that would deliver more."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from itertools import product

from p1link.settings import BANDS, RadioSettings, SettingsError, megahertz
from p1relay.doctor.check import Check, Verdict
from p1relay.link.choice import Demand, loads_of
from p1relay.link.path import NodePath
from p1relay.link.transceiver import Transceiver

# The channels to consider when the configured one is busy. European rules allow each of them a duty
# cycle of at least 1%.
_CHANNELS_KHZ = (
    *(869_525, 869_850, 868_500, 868_300, 868_100, 867_100, 866_100, 865_100),
    *(433_175, 433_500, 434_300, 434_665),
)
_SAME_ANTENNA_KHZ = 20_000
_SAMPLE_S = 0.025
_SAMPLES_A_TURN = 8
_QUIETEST_DBM = -120  # The chip reports less than this only before it has started listening.
_LOUDEST_NOISE_DBM = -105  # a constant RSSI above this counts as interference, not as noise
_ABOVE_NOISE_DB = 6
# The shares of the time from which a channel counts as busy, and as useless.
_BUSY_SHARE, _JAMMED_SHARE = 0.2, 0.9
_WORTH_A_CHANGE = 0.05  # as a share of the frames


def check_channel(
    radio: Transceiver,
    settings: RadioSettings,
    paths: Sequence[NodePath],
    have_got_through: bool,
    seconds: float,
    serve: Callable[[float], None],
    sleep: Callable[[float], None],
) -> Check:
    """Reports for how much of `seconds` other transmitters used the configured channel.

    `serve` waits like `sleep`, but answers the nodes meanwhile, since a node without a gateway
    fills the channel with calls. If the channel was busy, the others are scanned for twice as long.
    `have_got_through` says whether all the nodes have delivered what `doctor` waited for.
    """
    share = _strangers_share(radio, settings, paths, seconds, serve)
    found = f"{megahertz(settings.frequency_khz)} MHz was busy {share:.0%} of {seconds:g} s"
    if share < _BUSY_SHARE:
        return Check(Verdict.OK, "channel", found)
    others = list(_other_channels(settings))
    shares = _scan(radio, others, 2 * seconds, sleep)
    quieter = [each for each in others if shares[each.frequency_khz] <= share / 2]
    if not quieter:
        advice = "no lawful channel is much quieter, so" if others else "try another frequency, or"
        advice += " move the antenna away from computers and power supplies"
        return Check(Verdict.WARN, "channel", f"{found}; {advice}")
    delivered = {
        each: _expected_delivery(paths, settings, each, 1 - shares[each.frequency_khz])
        for each in quieter
    }
    # The few packets of a node that hardly gets through say little about how many were lost.
    clear_share = None if have_got_through else 1 - share
    worth_it = _expected_delivery(paths, settings, settings, clear_share) + _WORTH_A_CHANGE
    better = [
        each
        for each in quieter
        if delivered[each] >= worth_it
        or _allows_as_much(each, settings)
        or (share >= _JAMMED_SHARE and not any(_is_heard(path) for path in paths))
    ]
    if not better:
        advice = "stay there, since the quieter channels allow less power or airtime"
        return Check(Verdict.WARN, "channel", f"{found}; {advice}")
    best = max(better, key=lambda each: (delivered[each], each.power_dbm, each.duty_cycle_ppm))
    frequency = megahertz(best.frequency_khz)
    power = f" and power_dbm = {best.power_dbm}" if best.power_dbm < settings.power_dbm else ""
    advice = f"set frequency = {frequency}{power}, and run `p1relay node install` again"
    found += f", and {frequency} MHz {shares[best.frequency_khz]:.0%}"
    return Check(Verdict.WARN, "channel", f"{found}: {advice}")


def _is_heard(path: NodePath) -> bool:
    return path.heard_at is not None


def _allows_as_much(other: RadioSettings, settings: RadioSettings) -> bool:
    return other.power_dbm >= settings.power_dbm and other.duty_cycle_ppm >= settings.duty_cycle_ppm


def _expected_delivery(
    paths: Sequence[NodePath], now: RadioSettings, then: RadioSettings, clear_share: float | None
) -> float:
    """Returns the share of its frames that the worst node would deliver with the settings `then`.

    `clear_share` is the share of packets that would escape interference, or None for the share that
    did. The result is 0 while any node's signal is unknown.
    """
    if not paths or not all(map(_is_heard, paths)):
        return 0
    gain_db, scarcity = then.power_dbm - now.power_dbm, now.duty_cycle_ppm / then.duty_cycle_ppm

    def load(factor: int) -> float:
        demands = [
            Demand(
                scarcity * path.traffic.node_load(factor),
                scarcity * path.traffic.gateway_load(factor),
                path.signal.outlook(factor, gain_db, clear_share),
            )
            for path in paths
        ]
        return max(loads_of(demands))

    return 1 / max(min(map(load, then.spreading_factors)), 1)


def _other_channels(settings: RadioSettings) -> Iterator[RadioSettings]:
    """Yields the other European channels that the same antenna can serve, at the present power and
    at each lower limit that a band sets.

    Yields nothing if the user has set their own power and duty cycle limits, as they may be outside
    Europe.
    """
    powers_dbm = sorted({min(limit_dbm, settings.power_dbm) for _, _, limit_dbm, _ in BANDS})
    for khz, power_dbm in product(() if settings.own_limits else _CHANNELS_KHZ, powers_dbm):
        if 0 < abs(khz - settings.frequency_khz) < _SAME_ANTENNA_KHZ:
            with suppress(SettingsError):
                yield RadioSettings(khz, settings.stated_spreading_factor, power_dbm)


def _strangers_share(
    radio: Transceiver,
    settings: RadioSettings,
    paths: Sequence[NodePath],
    seconds: float,
    serve: Callable[[float], None],
) -> float:
    """Returns the share of the time that is taken by others than the configured nodes."""
    levels_dbm = []
    for _ in range(max(round(seconds / _SAMPLE_S), 1)):
        serve(_SAMPLE_S)
        # A packet with the link's own modulation is no stranger's.
        if not radio.is_receiving():
            levels_dbm.append(radio.level_dbm())
    # A node that has not been heard may be calling at other spreading factors, as much as it may.
    unheard = sum(not _is_heard(path) for path in paths)
    calls_share = min(unheard * settings.duty_cycle_ppm / 1e6, 1)
    share = _busy_share(levels_dbm) if levels_dbm else 0
    return share if share >= _JAMMED_SHARE else max(share - calls_share, 0)


def _scan(
    radio: Transceiver,
    channels: Sequence[RadioSettings],
    seconds: float,
    sleep: Callable[[float], None],
) -> dict[int, float]:
    """Samples the channels in rotation, and returns by kHz the share of the time each was busy."""
    stops = list({each.frequency_khz: each for each in channels}.values())
    levels_dbm: dict[int, list[int]] = {each.frequency_khz: [] for each in stops}
    turns = max(round(seconds / _SAMPLE_S / _SAMPLES_A_TURN), len(stops)) if stops else 0
    for turn in range(turns):
        stop = stops[turn % len(stops)]
        radio.tune(stop)
        for _ in range(_SAMPLES_A_TURN):
            sleep(_SAMPLE_S)
            levels_dbm[stop.frequency_khz].append(radio.level_dbm())
    return {khz: _busy_share(each) for khz, each in levels_dbm.items()}


def _busy_share(levels_dbm: list[int]) -> float:
    valid_dbm = [level for level in levels_dbm if level >= _QUIETEST_DBM]
    threshold_dbm = min([*valid_dbm, _LOUDEST_NOISE_DBM]) + _ABOVE_NOISE_DB
    return sum(level > threshold_dbm for level in levels_dbm) / len(levels_dbm)
