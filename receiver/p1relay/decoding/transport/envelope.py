"""Removes a frame's link layer, decrypts it, and verifies its AES-128-GCM authentication tag.

An envelope is an encrypted DLMS message. It holds a system title (the sender's identifier), a
length, a security byte, a frame counter, the ciphertext, and usually the tag.
"""

import re
from hmac import compare_digest
from typing import NamedTuple

from cryptography.hazmat.primitives.ciphers import Cipher, algorithms, modes
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from p1link import dlms
from p1relay.decoding.reading.reading import NOTIFICATION_TAG
from p1relay.decoding.rejection import REPORT_THE_FRAME, Cause, RejectedError
from p1relay.decoding.telegram.crc import crc16
from p1relay.decoding.transport.keys import Keys
from p1relay.decoding.transport.wrapping import Wrapping, unwrap

# Values of the DLMS security control byte, for frames with and without an authentication tag. The
# last digit selects security suite 0 or 1, both of which encrypt with AES-128-GCM.
_WITH_TAG = (0x30, 0x31)
_WITHOUT_TAG = (0x20, 0x21)
# AES-GCM uses block number 1 for the authentication tag, and encrypts the text from block 2 on.
_FIRST_TEXT_BLOCK = (2).to_bytes(4)

_READABLE = re.compile(rb"[\r\n\x20-\x7e]{12}")
_TELEGRAM_START = re.compile(rb"/[\x20-\x7e]{3}[^\n]*\r\n")
_TRAILER = re.compile(rb"\n!([0-9A-Fa-f]{0,4})[\0\r\n]*\Z")
# Matches the start of a DLMS data-notification: the byte 0F, an invoke id, an optional 12-byte
# time, and the type tag of an array, structure or octet string.
_NOTIFICATION_START = re.compile(rb"\x0f.{4}\x09?(?:\x00|\x0c.{12})[\x01\x02\x09]", re.DOTALL)

_NO_AUTH_KEY = 'auth_key = "none" (--auth-key none)'
_SET_AUTH_KEY = (
    "the frame decrypts, but its tag fails; if every frame does so, "
    "set the authentication key (GAK) from your grid operator"
)


class OpenedFrame(NamedTuple):
    """A frame after its link layer was removed and any encryption was undone."""

    telegram: bytes  # the plaintext: a text telegram, or a binary notification
    wrapping: Wrapping
    system_title: bytes | None = None
    frame_counter: int | None = None
    authenticated: bool = False  # the frame's AES-GCM authentication tag was verified
    security: int = 0  # the DLMS security control byte, or 0 if the frame was not encrypted
    content_start: int = 0  # the offset at which the ciphertext starts in `wrapping.message`

    @property
    def is_binary(self) -> bool:
        return self.telegram.startswith(NOTIFICATION_TAG)

    @property
    def has_tag(self) -> bool:
        return self.security in _WITH_TAG

    @property
    def remedy(self) -> str:
        """What to do about a malformed plaintext. A valid tag shows that the cable works."""
        return REPORT_THE_FRAME if self.authenticated else self.wrapping.remedy


def open_frame(frame: bytes, keys: Keys) -> OpenedFrame:
    """Removes the link layer and decrypts the frame. Raises RejectedError if either fails.

    Unless the result's `authenticated` is true, the caller must still check the plaintext's CRC or
    syntax.
    """
    wrapping = unwrap(frame)
    if wrapping.message.startswith(dlms.START):
        return _open_envelope(wrapping, keys)
    # Reject plaintext when a key is set. Otherwise anyone could forge this meter's readings.
    if keys.key is not None:
        raise RejectedError(
            Cause.TAG,
            "a key is set, but the telegram is not encrypted and so has no tag; "
            "leave the key out for this meter",
        )
    return OpenedFrame(wrapping.message, wrapping)


def seal(
    telegram: bytes, key: bytes, auth_key: bytes, title: bytes, counter: int, security: int = 0x30
) -> bytes:
    """Encrypts a telegram with AES-GCM, as the meter would, and returns the ciphertext.

    The authentication tag is appended if `security`, the DLMS security control byte, calls for one.
    """
    sealed = AESGCM(key).encrypt(_nonce(title, counter), telegram, bytes([security]) + auth_key)
    return sealed[: len(telegram) + (dlms.TAG_SIZE if security in _WITH_TAG else 0)]


def keystream(key: bytes, title: bytes, counter: int, length: int) -> bytes:
    return _apply_keystream(key, title, counter, bytes(length))


def _apply_keystream(key: bytes, title: bytes, counter: int, data: bytes) -> bytes:
    mode = modes.CTR(_nonce(title, counter) + _FIRST_TEXT_BLOCK)
    return Cipher(algorithms.AES(key), mode).encryptor().update(data)


def _nonce(title: bytes, counter: int) -> bytes:
    return title + counter.to_bytes(dlms.COUNTER_SIZE)


def _open_envelope(wrapping: Wrapping, keys: Keys) -> OpenedFrame:
    envelope = wrapping.message
    security, start = _read_header(wrapping)
    title = envelope[len(dlms.START) : dlms.TITLE_END]
    counter = int.from_bytes(envelope[start - dlms.COUNTER_SIZE : start])
    has_tag = security in _WITH_TAG
    if keys.key is None:
        advice = "" if has_tag else f". This meter sends no tag, so also set {_NO_AUTH_KEY}"
        raise RejectedError(
            Cause.NO_KEY,
            f"the frame is encrypted and no key is set; ask your grid operator for it{advice}",
        )
    sealed = envelope[start:]
    ciphertext = sealed[: -dlms.TAG_SIZE] if has_tag else sealed

    def refuse_swapped_keys() -> None:
        if keys.auth_key and _is_message(_apply_keystream(keys.auth_key, title, counter, sealed)):
            raise RejectedError(
                Cause.TAG,
                "the two keys are swapped: the authentication key decrypts the frame; "
                "set the encryption key (GUEK) as key, and "
                + ("the GAK as auth_key" if has_tag else _NO_AUTH_KEY),
            )

    # When an authentication key is set, reject a frame that has no authentication tag. Otherwise an
    # attacker could bypass authentication by removing the tag.
    if not has_tag and keys.auth_key is not None:
        refuse_swapped_keys()
        raise RejectedError(
            Cause.TAG,
            f"the frame has no tag (security byte {security:02X}), so nothing proves that the "
            f"meter sent it; if this meter never sends one, set {_NO_AUTH_KEY}",
        )
    text = _apply_keystream(keys.key, title, counter, ciphertext)
    if keys.auth_key is not None:
        expected = seal(text, keys.key, keys.auth_key, title, counter, security)
        is_accepted = compare_digest(expected, sealed)
    elif _NOTIFICATION_START.match(text):
        is_accepted = not has_tag
    else:
        is_accepted = _TELEGRAM_START.match(text) is not None
    if not is_accepted:
        refuse_swapped_keys()
        raise _diagnosis(text, has_tag, keys, wrapping)
    return OpenedFrame(text, wrapping, title, counter, keys.auth_key is not None, security, start)


def _is_message(text: bytes) -> bool:
    return bool(_NOTIFICATION_START.match(text) or _TELEGRAM_START.match(text))


def _read_header(wrapping: Wrapping) -> tuple[int, int]:
    """Returns the security byte, and the offset at which the ciphertext starts."""
    envelope = wrapping.message
    header = dlms.read_header(envelope, 0, len(envelope))
    if header is None or header[1] != len(envelope):
        stated = "no valid length" if header is None else f"a length of {header[1]:,}"
        raise RejectedError(
            Cause.LENGTH,
            f"the frame has {len(envelope):,} bytes, but its header gives {stated}; "
            + wrapping.remedy,
        )
    security = envelope[header[0]]
    if security not in (*_WITH_TAG, *_WITHOUT_TAG):
        raise RejectedError(
            Cause.UNSUPPORTED,
            f"the frame's security byte is {security:02X}, which is not supported; "
            "known are 30 and 31 (encrypted, with a tag) and 20 and 21 (without)",
        )
    return security, header[0] + 1 + dlms.COUNTER_SIZE


def _diagnosis(text: bytes, has_tag: bool, keys: Keys, wrapping: Wrapping) -> RejectedError:
    """Works out why a frame failed verification: a wrong key, a wrong auth key, or damage.

    The unverified plaintext `text` is used only to choose the message.
    """
    if _NOTIFICATION_START.match(text):
        if keys.auth_key is None:
            return RejectedError(
                Cause.TAG,
                'the key fits, but this meter sends a tag, which auth_key = "none" cannot verify; '
                "set the authentication key (GAK) from your grid operator",
            )
        damage = "" if wrapping.segments else ", or the frame was damaged"
        return RejectedError(Cause.TAG, f"wrong authentication key{damage}: {_SET_AUTH_KEY}")
    trailer = _TRAILER.search(text)
    ends_in_noise = not _READABLE.match(text[-24:])
    if not _READABLE.match(text) and (trailer is None or ends_in_noise):
        return RejectedError(
            Cause.TAG,
            f"wrong key: the frame decrypts to noise{' and its tag fails' * has_tag}; "
            "compare the key with your grid operator's letter; if you have two, key is the GUEK",
        )
    if trailer is None and ends_in_noise:
        return RejectedError(
            Cause.LENGTH,
            "the key fits, but the frame turns to noise half way, so bytes were lost and its "
            f"length is wrong; {wrapping.remedy}",
        )
    if trailer and (not trailer[1] or int(trailer[1], 16) == crc16(text[: trailer.start(1)])):
        return RejectedError(Cause.TAG, f"wrong authentication key: {_SET_AUTH_KEY}")
    return RejectedError(
        Cause.TAG,
        f"the key fits, but the frame was damaged{' and its tag fails' * has_tag}; "
        + wrapping.remedy,
    )
