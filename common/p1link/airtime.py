"""Time on air at the link's fixed modulation: 125 kHz, 4/5, 8-symbol preamble, header and CRC."""

BANDWIDTH_KHZ = 125
PREAMBLE_SYMBOLS = 8
CODING_RATE = 5


def symbol_us(spreading_factor: int) -> int:
    return (1000 << spreading_factor) // BANDWIDTH_KHZ


def is_low_data_rate(spreading_factor: int) -> bool:
    """The chip needs its low-data-rate optimisation when a symbol lasts over 16 ms."""
    return symbol_us(spreading_factor) > 16_000


def airtime_us(size: int, spreading_factor: int) -> int:
    """Computes Semtech's formula in integers, since CircuitPython's floats have only 22 bits."""
    bits = 8 * size - 4 * spreading_factor + 44
    bits_per_block = 4 * (spreading_factor - 2 * is_low_data_rate(spreading_factor))
    blocks = max(-(-bits // bits_per_block), 0)
    quarter_symbols = 4 * (PREAMBLE_SYMBOLS + 8 + CODING_RATE * blocks) + 17
    return quarter_symbols * symbol_us(spreading_factor) // 4
