"""Templates for the text telegrams of the modelled meters. To add a meter, extend `LAYOUTS`.

A template has `{name:format}` wherever a value from `p1sim.registers` goes. The format `k`,
followed by a width, divides the value by 1000 and prints three decimals. For example, `k6` prints
1234 as 01.234.
"""

from string import Formatter

from p1sim.registers import Values


class Layout:
    def __init__(self, text: str) -> None:
        """`text` is a telegram template from the opening `/` to the closing `!`.

        Each run of white space in the template becomes a line break.
        """
        header, *lines = text.split()
        self._template = ""
        # Each entry holds a placeholder's name, and whether to divide its value by 1000.
        self._fields: list[tuple[str, bool]] = []
        for literal, name, spec, _ in Formatter().parse("\r\n".join([header, "", *lines])):
            self._template += literal
            if name and spec is not None:
                in_thousands = spec.startswith("k")
                self._template += f"%0{spec[1:]}.3f" if in_thousands else f"%{spec or 's'}"
                self._fields.append((name, in_thousands))

    def fill(self, values: Values) -> bytes:
        shown = tuple(
            float(values[name]) / 1000 if in_thousands else values[name]
            for name, in_thousands in self._fields
        )
        return (self._template % shown).encode("ascii")


_VOLTAGE_EVENTS = """
    1-0:32.32.0(00007)  1-0:52.32.0(00005)  1-0:72.32.0(00006)
    1-0:32.36.0(00001)  1-0:52.36.0(00000)  1-0:72.36.0(00001)
"""

_PHASES = """
    1-0:32.7.0({volts_l1:05.1f}*V)  1-0:52.7.0({volts_l2:05.1f}*V)  1-0:72.7.0({volts_l3:05.1f}*V)
    1-0:31.7.0({amps_l1:03.0f}*A)   1-0:51.7.0({amps_l2:03.0f}*A)   1-0:71.7.0({amps_l3:03.0f}*A)
    1-0:21.7.0({import_l1:k6}*kW)   1-0:41.7.0({import_l2:k6}*kW)   1-0:61.7.0({import_l3:k6}*kW)
    1-0:22.7.0({export_l1:k6}*kW)   1-0:42.7.0({export_l2:k6}*kW)   1-0:62.7.0({export_l3:k6}*kW)
"""

# A telegram gives identifiers as hex-encoded ASCII. This gas meter's identifier is SIM000000000GAS.
_GAS = """
    0-1:24.1.0(003)
    0-1:96.1.0(53494D303030303030303030474153)
    0-1:24.2.1({gas_clock})({gas:09.3f}*m3)
"""

_SMARTY = (
    r"""
    /Lux5\253663629_D
    1-3:0.2.8(42)
    0-0:1.0.0({clock})
    0-0:42.0.0(53494D31303330373030303030303432)
    1-0:1.8.0({import_total:k10}*kWh)              1-0:2.8.0({export_total:k10}*kWh)
    1-0:3.8.0({reactive_import_total:k10}*kvarh)   1-0:4.8.0({reactive_export_total:k10}*kvarh)
    1-0:1.7.0({import:k6}*kW)                      1-0:2.7.0({export:k6}*kW)
    1-0:3.7.0({reactive_import:k6}*kvar)           1-0:4.7.0({reactive_export:k6}*kvar)
    0-0:17.0.0(027.6*kVA)
    1-0:9.7.0({apparent_import:k6}*kVA)            1-0:10.7.0({apparent_export:k6}*kVA)
    1-1:31.4.0(040*A)(-040*A)
    0-0:96.3.10(1)  0-1:96.3.10(0)  0-2:96.3.10(0)
    0-0:96.7.21(00009)
    """
    + _VOLTAGE_EVENTS
    + "0-0:96.13.0()  0-0:96.13.2()  0-0:96.13.3()  0-0:96.13.4()  0-0:96.13.5()"
    + _PHASES
    + """
    1-0:23.7.0({reactive_import_l1:k6}*kvar)
    1-0:43.7.0({reactive_import_l2:k6}*kvar)
    1-0:63.7.0({reactive_import_l3:k6}*kvar)
    1-0:24.7.0({reactive_export_l1:k6}*kvar)
    1-0:44.7.0({reactive_export_l2:k6}*kvar)
    1-0:64.7.0({reactive_export_l3:k6}*kvar)
    """
    + _GAS
    + "0-1:24.4.0(1) !"
)

_T210DR = r"""
    /EST5\253710000_A
    1-3:0.2.8(50)
    0-0:1.0.0({clock})
    1-0:1.8.0({import_total:09d}*Wh)             1-0:1.8.1({import_t1:09d}*Wh)
    1-0:1.8.2({import_t2:09d}*Wh)                1-0:1.7.0({import:09.0f}*W)
    1-0:2.8.0({export_total:09d}*Wh)             1-0:2.8.1({export_t1:09d}*Wh)
    1-0:2.8.2({export_t2:09d}*Wh)                1-0:2.7.0({export:09.0f}*W)
    1-0:3.8.0({reactive_import_total:09d}*varh)  1-0:3.8.1({reactive_import_t1:09d}*varh)
    1-0:3.8.2({reactive_import_t2:09d}*varh)     1-0:3.7.0({reactive_import:09.0f}*var)
    1-0:4.8.0({reactive_export_total:09d}*varh)  1-0:4.8.1({reactive_export_t1:09d}*varh)
    1-0:4.8.2({reactive_export_t2:09d}*varh)     1-0:4.7.0({reactive_export:09.0f}*var)
    !
"""

_DSMR5 = (
    r"""
    /ISK5\2M550T-1012
    1-3:0.2.8(50)
    0-0:1.0.0({clock})
    0-0:96.1.1(53494D3434303037303030303030303432)
    1-0:1.8.1({import_t1:k10}*kWh)  1-0:1.8.2({import_t2:k10}*kWh)
    1-0:2.8.1({export_t1:k10}*kWh)  1-0:2.8.2({export_t2:k10}*kWh)
    0-0:96.14.0({tariff:04d})
    1-0:1.7.0({import:k6}*kW)       1-0:2.7.0({export:k6}*kW)
    0-0:96.7.21(00009)              0-0:96.7.9(00001)
    1-0:99.97.0(1)(0-0:96.7.19)(230706041755S)(0000002710*s)
    """
    + _VOLTAGE_EVENTS
    + "0-0:96.13.0()"
    + _PHASES
    + _GAS
    + "!"
)

LAYOUTS = {
    "smarty": Layout(_SMARTY),  # Luxembourg: three phases, with a gas meter
    "t210dr": Layout(_T210DR),  # Styria: Sagemcom T210-D-r
    "dsmr5": Layout(_DSMR5),  # the Netherlands: three phases, with a gas meter
}
