"""What an old meter puts on its serial line."""

OLD_TELEGRAM = (
    b"/ISk5\\2ME382-1004\r\n\r\n1-0:1.8.1(00042.125*kWh)\r\n1-0:1.8.2(00002.002*kWh)\r\n"
    b"1-0:1.7.0(0000.35*kW)\r\n!\r\n"
)


def with_parity(text):
    """7E1 characters, as a UART that is set to 8N1 reads them."""
    return bytes(byte | (byte.bit_count() & 1) << 7 for byte in text)
