"""Turns a guessed plaintext into the frame that the meter would have sent, by adding the CRC, the
encryption and any HDLC or M-Bus framing.

This package guesses a frame's *image*: its encryption header, plaintext and framing bytes, in that
order. An image has no checksums or authentication tag.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

from p1link.dlms import COUNTER_SIZE, TAG_SIZE
from p1link.mask import MAY_BE_SHORTER, WANTS_DIGEST, nibble_at
from p1link.session import DIGEST_SIZE
from p1relay.decoding.telegram.crc import crc16
from p1relay.decoding.telegram.trailer import find_trailer
from p1relay.decoding.transport.envelope import OpenedFrame, keystream, seal
from p1relay.decoding.transport.keys import Keys
from p1relay.decoding.transport.wrapping import Wrapping

_UNPADDED = (b"%X", b"%x")
_FORMS = (b"%04X", b"%04x", *_UNPADDED, b"%4X", b"%4x")

CONFIRMING_TAG_BYTES = 8


class Ending(NamedTuple):
    # Meters print their CRC in different formats, such as "%04X" or "%x". `forms` holds each format
    # that fits all of this meter's telegrams so far. It is empty if the meter sends no CRC.
    forms: tuple[bytes, ...] = ()
    tail: bytes = b""

    @property
    def varies_in_length(self) -> bool:
        return bool(self.forms) and self.forms[0] in _UNPADDED

    @property
    def longest(self) -> int:
        return len(self._written(0xFFFF))

    def after(self, body: bytes) -> bytes:
        return self._written(crc16(body))

    def shared_with(self, other: "Ending") -> "Ending | None":
        """Keeps only the CRC formats that fit both endings. Returns None if they conflict."""
        forms = tuple(form for form in self.forms if form in other.forms)
        is_shared = self == other or (forms and self.tail == other.tail)
        return Ending(forms, self.tail) if is_shared else None

    def _written(self, crc: int) -> bytes:
        return self.forms[0] % crc + self.tail if self.forms else b""


def split_ending(telegram: bytes) -> tuple[bytes, Ending]:
    """Returns a telegram's text before the CRC, and an `Ending` that describes the rest.

    A telegram without a valid CRC is returned whole, with an empty `Ending`.
    """
    trailer = find_trailer(telegram)
    if trailer is not None:
        crc = crc16(trailer.body)
        if forms := tuple(form for form in _FORMS if form % crc == trailer.written):
            return trailer.body, Ending(forms, telegram[len(trailer.body + trailer.written) :])
    return telegram, Ending()


class Sealer:
    def __init__(self, opened: OpenedFrame, keys: Keys, earlier: "Sealer | None") -> None:
        """`earlier`, built for a previous frame, helps to tell how the meter prints its CRC."""
        self._opened = opened
        self._keys = keys
        wrapping = opened.wrapping
        body, ending = _split(opened)
        self._ending: Ending = (earlier and earlier._ending.shared_with(ending)) or ending
        # The plaintext, without its CRC, occupies this range of the message.
        self.content = range(opened.content_start, opened.content_start + len(body))
        positions = wrapping.positions()
        checksums = [
            position
            for segment in wrapping.segments
            for position in range(segment.payload_end, segment.end - 1)
        ]
        self._link_places = sorted({*range(len(wrapping.frame))} - {*positions, *checksums})
        self._link_bytes = self._link_bytes_of(opened)
        self._places = positions[: self.content.stop] + self._link_places
        self._indexes = {place: index for index, place in enumerate(self._places)}
        self._tag_places = positions[-TAG_SIZE:] if opened.has_tag else []
        # `witnesses` are the positions of the tag and checksum bytes that the node always sends. A
        # guessed frame is accepted only if it reproduces them.
        self.witnesses, self.mask_flags = self._tag_places, WANTS_DIGEST
        if opened.authenticated:
            self.witnesses = self._tag_places[-CONFIRMING_TAG_BYTES:]
            # The tag does not cover the HDLC or M-Bus framing. To verify that too, the node sends
            # the framing's checksums or a digest of the frame, whichever is shorter.
            checksums += _header_checksums(wrapping)
            if len(checksums) < DIGEST_SIZE:
                self.witnesses, self.mask_flags = self.witnesses + checksums, 0
        self.length = len(wrapping.frame)
        if self._ending.varies_in_length and self.length == len(opened.telegram):
            self.mask_flags |= MAY_BE_SHORTER
            self.length = len(body) + self._ending.longest

    def image_of(self, opened: OpenedFrame) -> bytes | None:
        """Returns the frame's headers and plaintext, without checksums or authentication tag.

        Returns None if the frame differs in layout or encryption from the one that this sealer was
        created for.
        """
        mine = self._opened
        body, ending = _split(opened)
        shared = self._ending.shared_with(ending)
        is_laid_out_alike = self.mask_flags & MAY_BE_SHORTER or (
            opened.wrapping.spans == mine.wrapping.spans
            and len(opened.wrapping.frame) == self.length
        )
        is_sealed_alike = all(
            getattr(opened, name) == getattr(mine, name)
            for name in ("system_title", "security", "content_start")
        )
        if not (
            is_laid_out_alike and is_sealed_alike and shared and len(body) == len(self.content)
        ):
            return None
        self._ending = shared
        header = opened.wrapping.message[: opened.content_start]
        return header + body + self._link_bytes_of(opened)

    def in_frame(self, nibble: int) -> int:
        """Maps a nibble's position in the decrypted copy to its position in the raw frame."""
        return 2 * self._places[nibble >> 1] + (nibble & 1)

    def in_image(self, known: Mapping[int, int]) -> dict[int, int]:
        """Maps the nibble positions in `known` from the raw frame to its decrypted copy."""
        indexes = self._indexes
        return {
            2 * indexes[nibble >> 1] + (nibble & 1): value
            for nibble, value in known.items()
            if nibble >> 1 in indexes
        }

    def decrypted(self, known: dict[int, int], counter: int) -> dict[int, int]:
        """Decrypts single nibbles, given as {position: value}, with the AES-GCM keystream."""
        key, title = self._keys.key, self._opened.system_title
        if key is None or title is None:
            return known
        stream = bytes(self.content.start) + keystream(key, title, counter, len(self.content))
        stream += bytes(len(self._link_places))
        return {nibble: value ^ nibble_at(stream, nibble) for nibble, value in known.items()}

    def frame_of(self, image: bytes, witnessed: bytes) -> bytes:
        """Builds the frame that the meter would send, from the headers and plaintext in `image`.

        `witnessed` is the GCM tag that the node forwarded. It is copied into the frame if the
        gateway lacks the authentication key and so cannot compute a tag.
        """
        opened, keys, content = self._opened, self._keys, self.content
        header, message = image[: content.start], image[content.start : content.stop]
        message += self._ending.after(message)
        if keys.key and opened.system_title:
            counter = int.from_bytes(header[-COUNTER_SIZE:])
            auth_key, size = keys.auth_key or b"", len(message)
            sealed = seal(
                message, keys.key, auth_key, opened.system_title, counter, opened.security
            )
            message = header + (sealed if keys.auth_key else sealed[:size] + witnessed)
        wrapping = opened.wrapping
        if not wrapping.segments or len(message) != len(wrapping.message):
            return message
        if image[content.stop :] != self._link_bytes:
            frame = bytearray(wrapping.frame)
            for place, byte in zip(self._link_places, image[content.stop :], strict=True):
                frame[place] = byte
            wrapping = replace(wrapping, frame=bytes(frame))
        return wrapping.wrap(message)

    def _link_bytes_of(self, opened: OpenedFrame) -> bytes:
        return bytes([opened.wrapping.frame[place] for place in self._link_places])


def _header_checksums(wrapping: Wrapping) -> list[int]:
    """Returns the positions of the HDLC header checksums (HCS).

    The HCS is needed to verify a guessed header. The final checksum (FCS) cannot do that: it comes
    out the same for any header that is followed by a matching HCS.
    """
    return [each.payload - back for each in wrapping.segments if each.is_hdlc for back in (2, 1)]


def _split(opened: OpenedFrame) -> tuple[bytes, Ending]:
    return (opened.telegram, Ending()) if opened.is_binary else split_ending(opened.telegram)
