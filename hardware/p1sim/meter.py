"""Models a smart meter's output: a stream of text or binary messages, optionally encrypted.

This model shares no code with the node or the gateway, so it is an independent check on both.
"""

import struct
from collections.abc import Iterator
from datetime import UTC, datetime
from functools import cache
from itertools import count

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes

from p1sim.house import House
from p1sim.layouts import LAYOUTS
from p1sim.link_layers import with_length
from p1sim.push_meters import PUSH_METERS, Push
from p1sim.registers import Registers, Values

LUXEMBOURG_AUTH_KEY = bytes.fromhex("00112233445566778899AABBCCDDEEFF")
DEFAULT_START = datetime(2026, 4, 15, 9, 30, 4, tzinfo=UTC)  # a working day, in daylight
DEFAULT_SYSTEM_TITLE = b"SIM\x67\x70\x00\x00\x2a"
DEFAULT_FIRST_COUNTER = 370_000
LAYOUT_NAMES = (*LAYOUTS, *PUSH_METERS)

_GENERAL_GLO_CIPHERING = b"\xdb"
_ENCRYPTED_AND_AUTHENTICATED = 0x30
_AUTHENTICATED = 0x10
_TAG_SIZE = 12


def frames(
    layout: str,
    *,
    start: datetime = DEFAULT_START,
    interval: float = 10,
    seed: int = 1,
    key: bytes | None = None,
    auth_key: bytes = LUXEMBOURG_AUTH_KEY,
    first_counter: int = DEFAULT_FIRST_COUNTER,
    system_title: bytes | None = None,
    is_busy: bool = False,
) -> Iterator[bytes]:
    """Yields the bytes that the meter sends every `interval` seconds, encrypted if `key` is given.

    If a binary meter splits a message into several link-layer segments, they are yielded together
    as one item. An encrypted stream ends when the 32-bit frame counter runs out, as it does on
    Luxembourg's Smarty meter.
    """
    meter = PUSH_METERS.get(layout)
    messages = telegrams(layout, start=start, interval=interval, seed=seed, is_busy=is_busy)
    if key is not None:
        title = system_title or (meter.maker if meter else b"SIM") + DEFAULT_SYSTEM_TITLE[3:]
        security = meter.security if meter else _ENCRYPTED_AND_AUTHENTICATED
        messages = (
            encrypt(message, counter, key, auth_key, title, security)
            for counter, message in zip(range(first_counter, 1 << 32), messages, strict=False)
        )
    return (b"".join(meter.wrap(message)) for message in messages) if meter else messages


def telegrams(
    layout: str,
    *,
    start: datetime = DEFAULT_START,
    interval: float = 10,
    seed: int = 1,
    is_busy: bool = False,
) -> Iterator[bytes]:
    """Yields the meter's unencrypted messages: text telegrams, or binary DLMS data-notifications.

    The first message has the timestamp `start`, which is taken as UTC if it has no time zone.
    `is_busy` selects a modelled house whose load changes more often.
    """
    if layout not in LAYOUT_NAMES:
        raise ValueError(f"no meter layout {layout!r}; there are {', '.join(LAYOUT_NAMES)}")
    if interval <= 0:
        raise ValueError(f"the interval must be above 0 s, not {interval}")
    start_s = start.replace(tzinfo=start.tzinfo or UTC).timestamp()
    measured = _measurements(House(start_s, seed, is_busy), start_s, interval)
    if layout in LAYOUTS:
        return (with_crc(LAYOUTS[layout].fill(values)) for _, values in measured)
    return (
        PUSH_METERS[layout].write(Push(number, time_s, interval, values))
        for number, (time_s, values) in enumerate(measured, 1)
    )


def _measurements(house: House, start_s: float, interval: float) -> Iterator[tuple[float, Values]]:
    registers = Registers(start_s)
    for index in count():
        time_s = start_s + index * interval
        yield time_s, registers.measure(time_s, house.demand_at(time_s))


def with_crc(body: bytes) -> bytes:
    """Appends the CRC and the line ending to a telegram that runs from `/` to `!`."""
    # The loop takes two bytes at a time, so pad to an even length. A zero byte at the front does
    # not change the CRC.
    padded = bytes(len(body) % 2) + body
    table, crc = _crc_of_words(), 0
    for word in struct.unpack(f"<{len(padded) // 2}H", padded):
        crc = table[crc ^ word]
    return b"%s%04X\r\n" % (body, crc)


@cache
def _crc_of_words() -> list[int]:
    """Returns the CRC-16/ARC of every 16-bit word, built from crc(a ^ b) == crc(a) ^ crc(b)."""
    table = [0]
    for bit in range(16):
        remainder = 1 << bit
        for _ in range(16):
            remainder = (remainder >> 1) ^ (remainder & 1) * 0xA001
        table += [entry ^ remainder for entry in table]
    return table


def encrypt(
    telegram: bytes,
    counter: int,
    key: bytes,
    auth_key: bytes = LUXEMBOURG_AUTH_KEY,
    system_title: bytes = DEFAULT_SYSTEM_TITLE,
    security: int = _ENCRYPTED_AND_AUTHENTICATED,
) -> bytes:
    """Encrypts a message with AES-128-GCM, and adds the DLMS header.

    The GCM authentication tag is appended only if `security` has its authentication bit set.
    """
    header = struct.pack(">BI", security, counter)
    cipher = Cipher(algorithms.AES128(key), modes.GCM(system_title + header[1:])).encryptor()
    cipher.authenticate_additional_data(header[:1] + auth_key)
    ciphertext = cipher.update(telegram) + cipher.finalize()
    tag = cipher.tag[:_TAG_SIZE] if security & _AUTHENTICATED else b""
    content = header + ciphertext + tag
    return _GENERAL_GLO_CIPHERING + with_length(system_title) + with_length(content)
