"""Tells average currents from current limits, which meters send under the same OBIS codes.

By the OBIS standard, 1-0:31.4.0 is the average current of L1, and Lithuanian meters use it so.
Belgian and Hungarian meters put the threshold of their limiter there.
"""

from p1relay.decoding.reading.reading import Fields

_PHASES = (1, 2, 3)
_LITHUANIAN_HEADER = "ESO"
_SIGNS_OF_AVERAGES = {f"voltage_average_l{phase}_v" for phase in _PHASES}
_SIGNS_OF_A_LIMITER = {"emucs_version", "power_limit_w", "apparent_power_limit_va"}


def name_average_currents(fields: Fields) -> None:
    """Renames the phases' current limits, if the other fields show that they are averages."""
    is_lithuanian = str(fields.get("header")).startswith(_LITHUANIAN_HEADER)
    if is_lithuanian or (
        _SIGNS_OF_AVERAGES & fields.keys() and not _SIGNS_OF_A_LIMITER & fields.keys()
    ):
        for phase in _PHASES:
            if (amperes := fields.pop(f"current_limit_l{phase}_a", None)) is not None:
                fields[f"current_average_l{phase}_a"] = amperes
