"""Parses text telegrams, the DSMR format of lines such as `1-0:1.8.0(001234.567*kWh)`.

Each such line is called an object. It has an OBIS code, followed by one or more bracketed values,
called groups. Start with `reader.TelegramReader`, which checks the CRC and calls `parser`. The
parser uses `lines` to split the text into objects, `codes` to identify each object, and `objects`
to convert its values to fields. A telegram without a CRC must also pass the stricter syntax check
in `grammar`.
"""
