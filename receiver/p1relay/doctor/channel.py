"""Measures how busy the radio channel is, and looks for a quieter channel that is legal to use."""

from collections.abc import Callable, Iterator

from p1link.settings import RadioSettings, SettingsError, megahertz
from p1relay.doctor.check import Check, Verdict
from p1relay.link.transceiver import Transceiver

# The channels to suggest when the configured one is busy. European rules allow each of them a duty
# cycle of at least 1%. Within each band, the channels that allow the most airtime come first.
_CHANNELS_KHZ = (
    *(869_525, 869_850, 868_500, 868_300, 868_100, 867_100, 866_100, 865_100),
    *(433_175, 433_500, 434_300, 434_665),
)
_SAME_ANTENNA_KHZ = 20_000
_SAMPLE_S = 0.025
_SAMPLES_A_TURN = 8
_LOUDEST_NOISE_DBM = -105  # a constant RSSI above this counts as interference, not as noise
_ABOVE_NOISE_DB = 6
# A channel that is occupied for this fraction of the time counts as busy. Our own nodes never
# transmit that much, so they cannot cause a false alarm.
_BUSY_SHARE = 0.2


def check_channel(
    radio: Transceiver, settings: RadioSettings, seconds: float, sleep: Callable[[float], None]
) -> Check:
    """Listens to the configured channel for `seconds`, and reports how busy it was.

    If it was busy, scans the other legal channels for twice as long, to recommend a quieter one.
    """
    [share] = _busy_shares(radio, [settings], seconds, sleep)
    found = f"{megahertz(settings.frequency_khz)} MHz was busy {share:.0%} of {seconds:g} s"
    if share < _BUSY_SHARE:
        return Check(Verdict.OK, "channel", found)
    others = list(_other_channels(settings))
    shares = _busy_shares(radio, others, 2 * seconds, sleep)
    if not others or min(shares) > share / 2:
        advice = "no lawful channel is much quieter, so" if others else "try another frequency, or"
        advice += " move the antenna away from computers and power supplies"
        return Check(Verdict.WARN, "channel", f"{found}; {advice}")
    quietest = others[shares.index(min(shares))]
    frequency = megahertz(quietest.frequency_khz)
    advice = f"set frequency = {frequency}"
    if quietest.power_dbm < settings.power_dbm:
        advice += f" and power_dbm = {quietest.power_dbm}"
    advice += ", and run `p1relay node install` again"
    if quietest.duty_cycle_ppm < settings.duty_cycle_ppm:
        advice += (
            f"; its duty cycle is only {quietest.duty_cycle_ppm / 10_000:g}%, so first see what "
            f"`p1relay simulate FILE --frequency {frequency}` says"
        )
    return Check(
        Verdict.WARN, "channel", f"{found}, and {frequency} MHz {min(shares):.0%}: {advice}"
    )


def _other_channels(settings: RadioSettings) -> Iterator[RadioSettings]:
    """Yields settings for the other European channels that the same antenna can serve.

    Yields nothing if the user has set their own power and duty cycle limits, as they may be outside
    Europe.
    """
    for khz in () if settings.own_limits else _CHANNELS_KHZ:
        if 0 < abs(khz - settings.frequency_khz) < _SAME_ANTENNA_KHZ:
            try:
                yield RadioSettings(khz, settings.spreading_factor, settings.power_dbm)
            except SettingsError:
                yield RadioSettings(khz, settings.spreading_factor)


def _busy_shares(
    radio: Transceiver,
    channels: list[RadioSettings],
    seconds: float,
    sleep: Callable[[float], None],
) -> list[float]:
    """Samples the channels in rotation, and returns the fraction of time that each was busy."""
    levels: list[list[int]] = [[] for _ in channels]
    turns = max(round(seconds / _SAMPLE_S / _SAMPLES_A_TURN), len(channels)) if channels else 0
    for turn in range(turns):
        place = turn % len(channels)
        if turn == 0 or len(channels) > 1:
            radio.tune(channels[place])
        for _ in range(_SAMPLES_A_TURN):
            sleep(_SAMPLE_S)
            levels[place].append(radio.level_dbm())
    return [_busy_share(each) for each in levels]


def _busy_share(levels_dbm: list[int]) -> float:
    threshold_dbm = min(*levels_dbm, _LOUDEST_NOISE_DBM) + _ABOVE_NOISE_DB
    return sum(level > threshold_dbm for level in levels_dbm) / len(levels_dbm)
