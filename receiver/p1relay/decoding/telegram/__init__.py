"""Parses text telegrams, the DSMR format of lines such as `1-0:1.8.0(001234.567*kWh)`.

Each such line is an object: an OBIS code, followed by one or more groups in brackets. Start with
`reader.TelegramReader`, which checks the CRC and calls `parser`. The parser uses `lines` to split
the text into objects, `codes` to identify them, and `objects` to convert their groups to fields. A
telegram without a CRC must also pass the stricter syntax check in `grammar`.
"""
