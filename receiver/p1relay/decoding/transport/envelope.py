"""Opens a frame: checks the DLMS length, decrypts, and verifies the meter's tag (AES-128-GCM)."""

import re
from hmac import compare_digest
from typing import NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from p1link import dlms
from p1relay.decoding.rejection import Cause, RejectedError
from p1relay.decoding.telegram.crc import crc16
from p1relay.decoding.transport.keys import Keys

_SECURITY = b"\x30"  # authenticated and encrypted, suite 0
_GCM_TAG_SIZE = 16
_FIRST_TEXT_BLOCK = (2).to_bytes(4)  # GCM spends block 1 on the tag

_READABLE = re.compile(rb"[\r\n\x20-\x7e]{12}")
_TELEGRAM_START = re.compile(rb"/[\x20-\x7e]{3}[^\n]*\r\n")
_TRAILER = re.compile(rb"\n!([0-9A-Fa-f]{0,4})[\0\r\n]*\Z")
# A DLMS data-notification: its tag, an invoke id, no time or a 12-byte one, then a list or bytes.
_DATA_NOTIFICATION = re.compile(rb"\x0f.{4}(?:\x00|\x09?\x0c.{12})[\x01\x02\x09]", re.DOTALL)


class Opened(NamedTuple):
    telegram: bytes
    system_title: bytes | None = None
    frame_counter: int | None = None
    authenticated: bool = False  # the meter's own tag was checked


def open_frame(frame: bytes, keys: Keys) -> Opened:
    if not frame.startswith(dlms.START):
        if keys.key is not None:  # or anyone could pass off readings as an encrypting meter's
            raise RejectedError(
                Cause.TAG,
                "a key is set, but the telegram is not encrypted and so has no tag; "
                "leave the key out for this meter",
            )
        return Opened(frame)
    title, counter, sealed = _split(frame)
    if keys.key is None:
        raise RejectedError(
            Cause.NO_KEY, "the frame is encrypted and no key is set; ask your grid operator for it"
        )
    text = _apply_keystream(keys.key, title, counter, sealed[: -dlms.TAG_SIZE])
    if keys.auth_key is None:
        is_accepted = _TELEGRAM_START.match(text) is not None
    else:
        is_accepted = compare_digest(seal(text, keys.key, keys.auth_key, title, counter), sealed)
    if _DATA_NOTIFICATION.match(text) or (is_accepted and b"/" not in text[:4]):
        raise RejectedError(
            Cause.UNSUPPORTED,
            "the key fits, but the frame holds binary DLMS instead of a text telegram, "
            "which is not supported",
        )
    if not is_accepted:
        raise _diagnosis(text)
    return Opened(text, title, counter, keys.auth_key is not None)


def seal(telegram: bytes, key: bytes, auth_key: bytes, title: bytes, counter: int) -> bytes:
    """Ciphertext and tag, as the meter would write them."""
    sealed = AESGCM(key).encrypt(_nonce(title, counter), telegram, _SECURITY + auth_key)
    return sealed[: dlms.TAG_SIZE - _GCM_TAG_SIZE]


def keystream(key: bytes, title: bytes, counter: int, length: int) -> bytes:
    return _apply_keystream(key, title, counter, bytes(length))


def _apply_keystream(key: bytes, title: bytes, counter: int, data: bytes) -> bytes:
    mode = modes.CTR(_nonce(title, counter) + _FIRST_TEXT_BLOCK)
    return Cipher(algorithms.AES(key), mode).encryptor().update(data)


def _nonce(title: bytes, counter: int) -> bytes:
    return title + counter.to_bytes(dlms.COUNTER_SIZE)


def _split(frame: bytes) -> tuple[bytes, int, bytes]:
    """System title, frame counter, and ciphertext with its tag."""
    header = dlms.read_header(frame, 0, len(frame))
    if header is None or header[1] != len(frame):
        stated = "no valid length" if header is None else f"a length of {header[1]:,}"
        raise RejectedError(
            Cause.LENGTH,
            f"the frame has {len(frame):,} bytes, but its header gives {stated}; "
            "if this goes on, check the P1 cable",
        )
    counter_start = header[0] + 1
    if frame[header[0] : counter_start] != _SECURITY:
        raise RejectedError(
            Cause.UNSUPPORTED,
            f"the frame's security byte is {frame[header[0]]:02X}, which is not supported; "
            "a P1 port's is 30 (authenticated and encrypted)",
        )
    counter_end = counter_start + dlms.COUNTER_SIZE
    title = frame[len(dlms.START) : dlms.TITLE_END]
    return title, int.from_bytes(frame[counter_start:counter_end]), frame[counter_end:]


def _diagnosis(text: bytes) -> RejectedError:
    """What the unverified text tells of why it cannot be trusted. It is used for nothing else."""
    trailer = _TRAILER.search(text)
    if trailer is None and not _READABLE.match(text):
        return RejectedError(
            Cause.TAG,
            "wrong key: the frame decrypts to noise and its tag fails; "
            "compare the key with your grid operator's letter",
        )
    if trailer is None and not _READABLE.match(text[-24:]):
        return RejectedError(
            Cause.LENGTH,
            "the key fits, but the frame turns to noise half way, so bytes were lost and its "
            "length is wrong; if this goes on, check the P1 cable",
        )
    if trailer and (not trailer[1] or int(trailer[1], 16) == crc16(text[: trailer.start(1)])):
        return RejectedError(
            Cause.TAG,
            "wrong authentication key: the frame decrypts, but its tag fails; if every frame "
            "does so, set the authentication key (GAK) from your grid operator",
        )
    return RejectedError(
        Cause.TAG,
        "the key fits, but the frame was damaged and its tag fails; "
        "if this goes on, check the P1 cable",
    )
