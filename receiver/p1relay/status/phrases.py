"""Numbers as a person would say them."""

from typing import NamedTuple


class Grade(NamedTuple):
    from_db: float
    word: str
    advice: str


# Indoors, a door or a person in the way costs several dB, so 10 dB is the usual reserve.
MARGIN_GRADES = (
    Grade(20, "excellent", "Plenty in reserve."),
    Grade(10, "good", "Enough in reserve for closed doors and passing people."),
    Grade(5, "fair", "It works, with little in reserve. Try another spot for either antenna."),
    Grade(
        float("-inf"),
        "weak",
        "Move either antenna away from metal and stand it upright, or raise the spreading factor.",
    ),
)
WEAK = MARGIN_GRADES[-1]


def grade_of(margin_db: float) -> Grade:
    return next((grade for grade in MARGIN_GRADES if margin_db >= grade.from_db), WEAK)


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration_in_words(seconds: float) -> str:
    """In the largest unit of which there are at least two."""
    for unit_s, unit in ((86_400, "day"), (3600, "hour"), (60, "minute")):
        if seconds >= 2 * unit_s:
            return counted(int(seconds // unit_s), unit)
    return counted(int(seconds), "second")


def ago(seconds: float) -> str:
    return "just now" if seconds < 2 else f"{duration_in_words(seconds)} ago"
