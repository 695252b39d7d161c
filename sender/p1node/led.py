"""Blink codes: every few seconds the LED gives a number of short flashes."""

from micropython import const

# The number of flashes for each state of the node.
FINE, NO_GATEWAY, NO_METER_DATA = 1, 2, 3
NO_RADIO, BAD_SETTINGS, NO_MEMORY = 4, 5, 6

_FLASH_MS = const(100)
_FLASH_EVERY_MS = const(400)
_REPEAT_MS = const(4000)


def is_lit(flashes: int, now: int) -> bool:
    moment = now % _REPEAT_MS
    return moment < flashes * _FLASH_EVERY_MS and moment % _FLASH_EVERY_MS < _FLASH_MS
