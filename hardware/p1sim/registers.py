"""Models a meter's measuring: turns a house's demand into powers, currents and energy totals."""

from datetime import datetime

from p1sim.house import CENTRAL_EUROPE, Demand

Values = dict[str, float | str]

_GAS_PERIOD_S = 300
_DAY_TARIFF_HOURS = range(7, 23)

# The energy counters start at these values, which are typical after a few years of use. Each pair
# is for tariffs 1 and 2, in Wh or varh.
_OPENING_BALANCE = {
    "import": (7_412_906.0, 5_938_271.0),
    "export": (2_204_583.0, 5_371_049.0),
    "reactive_import": (183_620.0, 240_877.0),
    "reactive_export": (961_354.0, 702_198.0),
}


def _clock_text(time_s: float) -> str:
    local = datetime.fromtimestamp(time_s, CENTRAL_EUROPE)
    return f"{local:%y%m%d%H%M%S}{'S' if local.dst() else 'W'}"


def _tariff(time_s: float) -> int:
    """Returns the Dutch tariff: 2 in the daytime on working days, and otherwise 1."""
    local = datetime.fromtimestamp(time_s, CENTRAL_EUROPE)
    return 2 if local.weekday() < 5 and local.hour in _DAY_TARIFF_HOURS else 1


def _by_direction(power: complex) -> dict[str, float]:
    # The 0 comes first so that `max` returns 0, not -0.0, which would print as "-0".
    return {
        "import": max(0, power.real),
        "export": max(0, -power.real),
        "reactive_import": max(0, power.imag),
        "reactive_export": max(0, -power.imag),
    }


class Registers:
    def __init__(self, start_s: float) -> None:
        self._time_s = start_s
        self._energy = {name: list(tariffs) for name, tariffs in _OPENING_BALANCE.items()}
        self._gas_m3 = 4306.518
        self._gas_reported_s = start_s - start_s % _GAS_PERIOD_S
        self._gas_reported_m3 = self._gas_m3

    def measure(self, time_s: float, demand: Demand) -> Values:
        """Adds the energy used since the previous call to the counters, and returns all values.

        The values are in W, Wh, var, V, A and m³.
        """
        hours, self._time_s = (time_s - self._time_s) / 3600, time_s
        tariff = _tariff(time_s)
        total = sum(demand.powers, 0j)
        values: Values = {
            "clock": _clock_text(time_s),
            "tariff": tariff,
            "apparent_import": abs(total) if total.real >= 0 else 0,
            "apparent_export": abs(total) if total.real < 0 else 0,
        }
        for name, power in _by_direction(total).items():
            self._energy[name][tariff - 1] += power * hours
            first, second = map(int, self._energy[name])
            values[name] = power
            values[f"{name}_t1"], values[f"{name}_t2"] = first, second
            values[f"{name}_total"] = first + second
        for phase, (load, volts) in enumerate(zip(demand.powers, demand.volts, strict=True), 1):
            values[f"volts_l{phase}"] = volts
            values[f"amps_l{phase}"] = abs(load) / volts
            for name, power in _by_direction(load).items():
                values[f"{name}_l{phase}"] = power
        return values | self._gas(time_s, demand.gas_m3_per_h * hours)

    def _gas(self, time_s: float, used_m3: float) -> Values:
        """Adds `used_m3` to the gas total, and returns the total that the gas meter last reported.

        The gas meter reports to the electricity meter only every five minutes.
        """
        self._gas_m3 += used_m3
        if time_s - self._gas_reported_s >= _GAS_PERIOD_S:
            self._gas_reported_s = time_s - time_s % _GAS_PERIOD_S
            self._gas_reported_m3 = self._gas_m3
        return {"gas_clock": _clock_text(self._gas_reported_s), "gas": self._gas_reported_m3}
