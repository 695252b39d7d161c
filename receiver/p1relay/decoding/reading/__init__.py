"""Defines a reading, and the rules that apply to it whether it came from text or binary data.

Start with `reading`, which holds the Reading class, and `fields`, which lists every field with its
OBIS code and unit. `totals`, `identity` and `submeters` derive further fields. `units`, `clock` and
`transformers` convert values. `steps` checks that the cumulative registers rise plausibly, and
`clock_check` compares the meter's clock with the gateway's clock.
"""
