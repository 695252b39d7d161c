"""Defines a reading, and the rules that text telegrams and binary messages share.

Start with `reading`, which holds the Reading class, and `fields`, which lists every field with its
OBIS code and unit. `totals`, `identity` and `submeters` derive further fields. `units`, `clock` and
`transformers` convert values. `steps` and `clock_check` test the plausibility of the registers and
of the meter's clock.
"""
