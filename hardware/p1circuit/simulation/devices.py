"""Builds the adapter circuit's SPICE netlist, with device models based on datasheet limits."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass

from p1circuit.design import Part, Resistor

_THERMAL_V = 0.025693  # the thermal voltage kT/q at 25 °C


def _saturation_amps(volts: float, amps: float) -> float:
    """Returns the saturation current (SPICE's IS) of a junction that passes `amps` at `volts`."""
    return amps * math.exp(-volts / _THERMAL_V)


@dataclass(frozen=True)
class Transistor:
    """A SPICE model of a 2N3904 that switches as slowly as the datasheet allows."""

    gain: float
    base_volts: float  # the base-emitter voltage in saturation, at 10 mA

    def model(self) -> str:
        # These SPICE parameters follow the datasheet. TF gives a transition frequency of 300 MHz,
        # and TR gives a storage time of 200 ns. CJE and CJC are the junction capacitances (8 pF at
        # 0.5 V and 4 pF at 5 V), converted to zero bias. XTB lowers the gain at low temperatures.
        return (
            f".model 2N3904 NPN(IS={_saturation_amps(self.base_volts, 0.010)} BF={self.gain} "
            "BR=1 RC=1 XTB=1.5 TF=0.53n TR=380n CJE=9.5p CJC=7.9p)"
        )


GAINS = (40, 300)
BASE_VOLTS = (0.65, 0.85)
TYPICAL_TRANSISTOR = Transistor(gain=150, base_volts=0.75)

DIODE_MODELS = (
    # The 1N5817 drops at most 0.45 V at 1 A and 0.75 V at 3 A.
    f".model 1N5817 D(IS={_saturation_amps(0.314, 1)} RS=0.136 EG=0.69 XTI=2 CJO=280p)",
    # The P6KE6.8A's breakdown voltage is at most 7.14 V at 10 mA, and it clamps to 10.5 V at 57 A.
    ".model P6KE6.8A D(IS=1p BV=7.14 IBV=10m RS=0.055 CJO=4n)",
)


def netlist(
    parts: Iterable[Part], transistor: Transistor, errors: Mapping[str, float]
) -> list[str]:
    """Returns the parts as SPICE lines. `errors` maps a resistor's name to its relative error."""
    lines = [transistor.model(), *DIODE_MODELS]
    for part in parts:
        scale = 1 + errors.get(part.name, 0)
        value = part.ohms * scale if isinstance(part, Resistor) else part.value
        lines.append(f"{part.name} {' '.join(part.nets)} {value}")
    return lines
