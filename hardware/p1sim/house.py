"""Models the demand of a three-phase family house with solar panels and a gas boiler.

Each appliance follows its own seeded schedule, so it behaves the same however often the demand is
sampled. Only noise, weather and grid voltage get new random values for each sample.

The option `is_busy` makes the values of all three phases change constantly. It adds a heat pump, an
induction hob, passing clouds, and a long supply cable whose voltage drop follows the load.
"""

import cmath
import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime
from itertools import accumulate
from random import Random
from typing import NamedTuple
from zoneinfo import ZoneInfo

CENTRAL_EUROPE = ZoneInfo("Europe/Berlin")

# The standby load on each phase, as watts + j·var. It comes from electronic power supplies, which
# are capacitive, so the reactive power is negative.
_STANDBY_VA = (48 - 31j, 12 - 9j, 83 - 52j)
_LOAD_NOISE = 0.012
_SOLAR_PEAK_W = 5200
_LATITUDE = math.radians(49.6)
_SOLAR_NOON_UTC_H = 11.6
_SERVICE_CABLE_OHM = 0.18
_AWAKE_HOURS = range(6, 23)


class Appliance(NamedTuple):
    phase: int
    # One run of the appliance, as steps of (seconds, watts + j·var).
    programme: tuple[tuple[int, complex], ...]
    mean_rest_s: int
    needs_a_person: bool


_APPLIANCES = {
    "fridge": Appliance(0, ((4, 420 + 380j), (840, 74 + 61j)), 1900, False),
    "freezer": Appliance(2, ((4, 510 + 440j), (1150, 96 + 78j)), 2600, False),
    "kettle": Appliance(0, ((170, 2150),), 12_000, True),
    "television": Appliance(0, ((5400, 118 - 35j),), 15_000, True),
    "lights": Appliance(1, ((2700, 46 - 22j),), 5000, True),
    "oven": Appliance(1, ((540, 2650), *((150, 42 + 15j), (70, 2650)) * 8), 45_000, True),
    "washer": Appliance(
        2, ((300, 85 + 90j), (960, 2040 + 90j), (2900, 130 + 140j), (420, 460 + 310j)), 52_000, True
    ),
    "dishwasher": Appliance(1, ((720, 1870), (2500, 58 + 44j), (600, 1870)), 48_000, True),
}
# An induction hob holds a low setting by switching each zone on and off every few seconds.
_HOB_ZONES = {
    "left of the hob": Appliance(0, ((120, 2300), *((7, 1400), (6, 20)) * 90), 9000, True),
    "right of the hob": Appliance(2, ((180, 1800), *((5, 1100), (9, 20)) * 60), 9000, True),
}
_HEAT_PUMP_VA = 700 + 160j  # the heat pump's mean load on each phase, as watts + j·var
# These times assume a cloud shadow that is 500 m wide, has a soft edge of 50 m, and moves at 8 m/s.
_MEAN_SHADOW_S = _MEAN_SUNSHINE_S = 60
_SHADOW_EDGE_S = 6
_DIFFUSE_SHARE = 0.3  # the fraction of full sunlight that still reaches the panels in a shadow
# The impedances of a long low-voltage cable from the transformer.
_PHASE_OHM, _NEUTRAL_OHM = 0.24 + 0.15j, 0.16 + 0.10j
_PHASORS = [cmath.rect(1, -math.tau * phase / 3) for phase in range(3)]


class Drift:
    """A value that drifts randomly around zero (an Ornstein-Uhlenbeck process).

    The statistics of the value do not depend on how often it is sampled.
    """

    def __init__(self, spread: float, memory_s: float, random: Random) -> None:
        self._spread = spread
        self._memory_s = memory_s
        self._random = random
        self._value = random.gauss(0, spread)

    def after(self, seconds: float) -> float:
        kept = math.exp(-seconds / self._memory_s)
        fresh = self._random.gauss(0, self._spread * math.sqrt(1 - kept * kept))
        self._value = self._value * kept + fresh
        return self._value


class HeatPump:
    """A three-phase heat pump with a variable-speed compressor.

    Its power follows the demand for heat over minutes, and its controller hunts around that level
    by a few percent within seconds.
    """

    def __init__(self, random: Random) -> None:
        self._demand = Drift(0.3, 600, random)
        self._hunting = Drift(0.04, 30, random)

    def draw_after(self, seconds: float) -> complex:
        level = max(1 + self._demand.after(seconds), 0)
        return _HEAT_PUMP_VA * level * (1 + self._hunting.after(seconds))


class BrokenCloud:
    """Alternates between sunshine and shadow, with a ramp of a few seconds at each cloud's edge."""

    def __init__(self, start_s: float, random: Random) -> None:
        self._random = random
        self._is_sunny = True
        self._edge_at_s = start_s + random.expovariate(1 / _MEAN_SUNSHINE_S)
        self._time_s = start_s
        self._direct = 1.0

    def sunlight_at(self, time_s: float) -> float:
        """Returns the fraction of a clear sky's sunlight. `time_s` must not decrease."""
        while self._edge_at_s <= time_s:
            self._ramp_until(self._edge_at_s)
            self._is_sunny = not self._is_sunny
            mean_s = _MEAN_SUNSHINE_S if self._is_sunny else _MEAN_SHADOW_S
            self._edge_at_s += self._random.expovariate(1 / mean_s)
        self._ramp_until(time_s)
        return _DIFFUSE_SHARE + (1 - _DIFFUSE_SHARE) * self._direct

    def _ramp_until(self, time_s: float) -> None:
        change = (time_s - self._time_s) / _SHADOW_EDGE_S
        self._direct = min(max(self._direct + (change if self._is_sunny else -change), 0), 1)
        self._time_s = time_s


class Schedule:
    """Gives one appliance's power over time. Call `draw_at` with times in ascending order."""

    def __init__(self, appliance: Appliance, start_s: float, random: Random) -> None:
        self.phase = appliance.phase
        self._steps = _steps(appliance, start_s, random)
        self._until_s, self._draw = next(self._steps)

    def draw_at(self, time_s: float) -> complex:
        while time_s >= self._until_s:
            self._until_s, self._draw = next(self._steps)
        return self._draw


def _steps(appliance: Appliance, time_s: float, random: Random) -> Iterator[tuple[float, complex]]:
    """Yields (end time, power) for each period in which the appliance's power is constant."""
    durations, draws = zip(*appliance.programme, strict=True)
    ends = list(accumulate(durations))
    while True:
        time_s += random.expovariate(1 / appliance.mean_rest_s)
        yield time_s, 0
        awake = datetime.fromtimestamp(time_s, CENTRAL_EUROPE).hour in _AWAKE_HOURS
        if awake or not appliance.needs_a_person:
            yield from zip([time_s + end for end in ends], draws, strict=True)
            time_s += ends[-1]


def _summer(time_s: float) -> float:
    """Returns a seasonal factor that varies as a cosine from 1 at midsummer to -1 at midwinter."""
    return math.cos(math.tau * (time_s / 86_400 - 171) / 365.2422)


def _sun_height(time_s: float) -> float:
    """Returns the sine of the sun's elevation, or zero at night."""
    declination = math.radians(23.44) * _summer(time_s)
    hour_angle = math.tau * (time_s / 3600 - _SOLAR_NOON_UTC_H) / 24
    daily = math.cos(_LATITUDE) * math.cos(declination) * math.cos(hour_angle)
    return max(math.sin(_LATITUDE) * math.sin(declination) + daily, 0)


def _inverter_var(watts: float) -> float:
    """Returns the reactive power that a solar inverter absorbs while feeding `watts` to a phase.

    Absorbing reactive power limits the rise in grid voltage. The inverter's power factor is 1 up to
    half power, and then falls to 0.95 at full power.
    """
    power_factor = 1 - 0.1 * max(watts / (_SOLAR_PEAK_W / 3) - 0.5, 0)
    return watts * math.tan(math.acos(power_factor))


def _long_cable_drops(powers: list[complex], grid_v: float) -> list[float]:
    """Returns each phase's voltage drop, in volts.

    The phases share the neutral wire, so a load on one phase also shifts the other two voltages.
    """
    amps = [power.conjugate() / grid_v * turn for power, turn in zip(powers, _PHASORS, strict=True)]
    neutral_v = _NEUTRAL_OHM * sum(amps)
    return [
        ((_PHASE_OHM * current + neutral_v) / turn).real
        for current, turn in zip(amps, _PHASORS, strict=True)
    ]


@dataclass(frozen=True)
class Demand:
    # Each phase's complex power (watts + j·var). Negative watts are exported to the grid.
    powers: list[complex]
    volts: list[float]
    gas_m3_per_h: float


class House:
    def __init__(self, start_s: float, seed: int, is_busy: bool = False) -> None:
        self._time_s = start_s
        self._random = Random(seed)
        self._schedules = [
            Schedule(appliance, start_s, Random(f"{seed} {name}"))
            for name, appliance in (_APPLIANCES | _HOB_ZONES if is_busy else _APPLIANCES).items()
        ]
        # Most voltage variation comes from the grid, and affects all three phases alike.
        self._grid_volts = Drift(1.5, 2400, self._random)
        self._phase_volts = [Drift(0.6, 500, self._random) for _ in _STANDBY_VA]
        self._cloud = Drift(1.4, 120 if is_busy else 1500, self._random)
        self._chill = Drift(0.35, 2400, self._random)
        self._is_busy = is_busy
        self._heat_pump = HeatPump(Random(f"{seed} heat pump"))
        self._broken_cloud = BrokenCloud(start_s, Random(f"{seed} broken cloud"))

    def demand_at(self, time_s: float) -> Demand:
        """Returns the demand at the Unix time `time_s`, which must not decrease between calls."""
        elapsed_s, self._time_s = time_s - self._time_s, time_s
        loads = list(_STANDBY_VA)
        for schedule in self._schedules:
            loads[schedule.phase] += schedule.draw_at(time_s)
        if self._is_busy:
            draw = self._heat_pump.draw_after(elapsed_s)
            loads = [load + draw for load in loads]
        solar = self._solar_draw(time_s, elapsed_s)
        powers = [load * self._random.gauss(1, _LOAD_NOISE) + solar for load in loads]
        grid_v = 232 + self._grid_volts.after(elapsed_s)
        if self._is_busy:
            drops = _long_cable_drops(powers, grid_v)
        else:
            drops = [_SERVICE_CABLE_OHM * power.real / grid_v for power in powers]
        volts = [
            grid_v + drift.after(elapsed_s) - drop
            for drift, drop in zip(self._phase_volts, drops, strict=True)
        ]
        gas = max(0.2 - 0.3 * _summer(time_s) + self._chill.after(elapsed_s), 0)
        return Demand(powers, volts, gas)

    def _solar_draw(self, time_s: float, elapsed_s: float) -> complex:
        """Returns the solar inverter's load on each phase. Generation counts as negative watts."""
        clear_sky_w = _SOLAR_PEAK_W / 3 * _sun_height(time_s)
        thinness = math.tanh(self._cloud.after(elapsed_s))
        if not self._is_busy:
            return -clear_sky_w * (0.6 + 0.4 * thinness)
        # Haze and uneven clouds vary the light by up to a tenth, in sunshine and in shadow alike.
        watts = clear_sky_w * self._broken_cloud.sunlight_at(time_s) * (1 + 0.1 * thinness)
        return complex(-watts, _inverter_var(watts))
