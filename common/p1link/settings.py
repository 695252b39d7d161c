"""The radio's settings, checked against the legal limits of Europe's frequency bands."""

from p1link.airtime import BANDWIDTH_KHZ, airtime_us

# Each row has a band's edges in kHz, its highest ERP in dBm, and its duty cycle in parts per
# million. The first row that fits applies. The source is ERC Recommendation 70-03, and national
# rules may differ.
BANDS = (
    (433_050, 434_790, 10, 100_000),
    (863_000, 865_000, 14, 1_000),
    (865_000, 868_000, 14, 10_000),
    (868_000, 868_600, 14, 10_000),
    (868_700, 869_200, 14, 1_000),
    (869_400, 869_650, 27, 100_000),
    (869_700, 870_000, 7, 1_000_000),
    (869_700, 870_000, 14, 10_000),
)

DEFAULT_FREQUENCY_KHZ = 869_525
DEFAULT_POWER_DBM = 14
HOUR_S = 3600
SPREADING_FACTORS = (7, 8, 9, 10, 11, 12)
AUTO = "auto"  # With this as the spreading factor, the gateway chooses one.

# The RFM9x cannot send below 2 dBm. Above 17 dBm it is rated for only a 1% duty cycle.
_POWER_RANGE_DBM = (2, 17)
_DRIVER_RANGE_KHZ = (240_000, 960_000)

# Bounds on the maximum packet size: the protocol needs 64 bytes, and the driver can send 255.
_SMALLEST_PACKET_LIMIT = 64
_LARGEST_PACKET_LIMIT = 255
# Sending blocks the node, so a packet must end well before its 8 s watchdog fires or its UART
# buffer overflows.
LONGEST_PACKET_US = 4_000_000


class SettingsError(ValueError):
    """`setting` names what is at fault; the message gives the reason."""

    def __init__(self, setting: str, message: str) -> None:
        super().__init__(message)
        self.setting = setting


class RadioSettings:
    """The settings that node and gateway must share.

    `duty_cycle_ppm` and `max_power_dbm` together override Europe's legal limits. With the spreading
    factor "auto", the link starts at SF7.
    """

    def __init__(
        self,
        frequency_khz: int = DEFAULT_FREQUENCY_KHZ,
        spreading_factor: int | str = 7,
        power_dbm: int | None = None,
        duty_cycle_ppm: int | None = None,
        max_power_dbm: int | None = None,
    ) -> None:
        self.is_auto = spreading_factor == AUTO
        if not self.is_auto and spreading_factor not in SPREADING_FACTORS:
            raise SettingsError(
                "spreading_factor",
                f'the spreading factor is 7 to 12 or "{AUTO}", not {spreading_factor}',
            )
        self.frequency_khz = frequency_khz
        self.spreading_factor = SPREADING_FACTORS[0] if self.is_auto else int(spreading_factor)
        self.own_limits = duty_cycle_ppm is not None or max_power_dbm is not None
        if self.own_limits:
            limits = [_own_limits(frequency_khz, max_power_dbm, duty_cycle_ppm)]
        else:
            limits = _band_limits(frequency_khz)
        if power_dbm is None:
            power_dbm = min(DEFAULT_POWER_DBM, limits[-1][0])
        self.power_dbm = power_dbm
        self.max_power_dbm, self.duty_cycle_ppm = _limits_at(power_dbm, limits)
        self.hourly_allowance_us = self.duty_cycle_ppm * HOUR_S
        self.packet_limit = self._largest_packet()
        # The spreading factors that the link may use, fastest first.
        self.spreading_factors = [self.spreading_factor] + [
            factor
            for factor in SPREADING_FACTORS[1:]
            if self.is_auto and airtime_us(_SMALLEST_PACKET_LIMIT, factor) <= self._longest_us()
        ]

    @property
    def stated_spreading_factor(self) -> int | str:
        return AUTO if self.is_auto else self.spreading_factor

    def at(self, spreading_factor: int) -> "RadioSettings":
        """Returns the same channel and limits, fixed at one spreading factor."""
        limits = (self.duty_cycle_ppm, self.max_power_dbm) if self.own_limits else ()
        return RadioSettings(self.frequency_khz, spreading_factor, self.power_dbm, *limits)

    def longest_packet_us(self) -> int:
        """Returns the longest airtime of a packet at any spreading factor that the link may use."""
        fixed = [self.at(factor) for factor in self.spreading_factors]
        return max([each.airtime_us(each.packet_limit) for each in fixed])

    def airtime_us(self, size: int) -> int:
        return airtime_us(size, self.spreading_factor)

    def airtime_ms(self, size: int) -> int:
        return -(-self.airtime_us(size) // 1000)

    def _largest_packet(self) -> int:
        if self.airtime_us(_SMALLEST_PACKET_LIMIT) >= self.hourly_allowance_us:
            raise SettingsError(
                "duty_cycle_ppm",
                f"at spreading factor {self.spreading_factor}, "
                "one packet takes longer than this duty cycle allows in an hour",
            )
        size, longest_us = _LARGEST_PACKET_LIMIT, self._longest_us()
        while size > _SMALLEST_PACKET_LIMIT and self.airtime_us(size) > longest_us:
            size -= 1
        return size

    def _longest_us(self) -> int:
        # ERC 70-03 advises at most 3.6 s per transmission in a 1% band, and 0.72 s in a 0.1% band.
        # The second limit needs no code: in a 0.1% band, the cap on the last line is only 0.45 s.
        longest_us = 3_600_000 if self.duty_cycle_ppm <= 10_000 else LONGEST_PACKET_US
        return min(longest_us, self.hourly_allowance_us // 8)


def megahertz(kilohertz: int) -> str:
    return f"{kilohertz // 1000}.{kilohertz % 1000:03d}".rstrip("0").rstrip(".")


def _band_limits(frequency_khz: int) -> list[tuple[int, int]]:
    limits = [
        (power_dbm, duty_cycle_ppm)
        for low, high, power_dbm, duty_cycle_ppm in BANDS
        if 2 * min(frequency_khz - low, high - frequency_khz) >= BANDWIDTH_KHZ
    ]
    if not limits:
        edges = sorted({band[:2] for band in BANDS})
        listed = ", ".join(f"{megahertz(low)}-{megahertz(high)}" for low, high in edges)
        raise SettingsError(
            "frequency_khz",
            f"a {BANDWIDTH_KHZ} kHz signal at {megahertz(frequency_khz)} MHz does not lie wholly "
            f"inside a European band ({listed} MHz); outside Europe, state your own duty cycle "
            "and power limits",
        )
    return limits


def _own_limits(
    frequency_khz: int, max_power_dbm: int | None, duty_cycle_ppm: int | None
) -> tuple[int, int]:
    if max_power_dbm is None:
        raise SettingsError("max_power_dbm", "your own duty cycle needs your own power limit too")
    if duty_cycle_ppm is None:
        raise SettingsError("duty_cycle_ppm", "your own power limit needs your own duty cycle too")
    if not 0 < duty_cycle_ppm <= 1_000_000:
        raise SettingsError("duty_cycle_ppm", "a duty cycle is above 0% and at most 100%")
    low, high = _DRIVER_RANGE_KHZ
    if not low <= frequency_khz <= high:
        raise SettingsError(
            "frequency_khz",
            f"the radio covers {megahertz(low)} to {megahertz(high)} MHz, "
            f"not {megahertz(frequency_khz)}",
        )
    return max_power_dbm, duty_cycle_ppm


def _limits_at(power_dbm: int, limits: list[tuple[int, int]]) -> tuple[int, int]:
    allowed = [limit for limit in limits if power_dbm <= limit[0]]
    if not allowed:
        raise SettingsError(
            "power_dbm", f"{power_dbm} dBm is above this band's limit of {limits[-1][0]} dBm"
        )
    low, high = _POWER_RANGE_DBM
    if not low <= power_dbm <= high:
        raise SettingsError("power_dbm", f"the radio sends at {low} to {high} dBm, not {power_dbm}")
    return allowed[0]
