"""Formats the items of a binary DLMS message as text, for unknown values and error messages."""

from p1relay.decoding.cosem.axdr import LISTS, NUMBERS, Item, Type

_MOST_MEMBERS = 64
_MOST_CHARACTERS = 128


def as_text(content: bytes) -> str | None:
    text = content.strip(b"\0\xff ").decode("latin-1")
    return text if text.isascii() and text.isprintable() else None


def raw_values(item: Item) -> list[str]:
    """Returns each value in the item as a string: numbers unscaled, and binary data in hex."""
    return [_raw(leaf) for leaf in item.leaves() if leaf.type is not Type.NULL]


def describe_members(body: Item) -> str:
    """Describes the position, type and value of each member of a meter's binary list.

    A developer needs these details to add support for an unknown list to `positions.ROWS`.
    """
    members = body.members or (body,)
    shown = [f"{n}: {_typed(member)}" for n, member in enumerate(members[:_MOST_MEMBERS], 1)]
    if len(members) > _MOST_MEMBERS:
        shown.append(f"and {len(members) - _MOST_MEMBERS} more")
    return ", ".join(shown)


def _typed(item: Item) -> str:
    name = item.type.name.lower()
    if item.type in LISTS:
        return f"{name} [{_shortened(' '.join(raw_values(item)))}]"
    return f"{name} {_shortened(_raw(item))}".rstrip()


def _raw(item: Item) -> str:
    if item.type in NUMBERS:
        return str(item.number)
    return as_text(item.content) or item.content.hex().upper()


def _shortened(text: str) -> str:
    return text if len(text) <= _MOST_CHARACTERS else f"{text[:_MOST_CHARACTERS]}..."
