"""Puts numbers into words for the user: link margins (such as "good"), counts and durations."""

from typing import NamedTuple

from p1relay.health import faults


class MarginGrade(NamedTuple):
    from_db: float
    word: str
    advice: str


# A link is rated "good" from a margin of 10 dB. That is the usual allowance for fading indoors,
# where a door or a person in the way costs several dB.
MARGIN_GRADES = (
    MarginGrade(20, "excellent", "Plenty in reserve."),
    MarginGrade(10, "good", "Enough in reserve for closed doors and passing people."),
    MarginGrade(
        5, "fair", "It works, with little in reserve. Try another spot for either antenna."
    ),
    MarginGrade(float("-inf"), "weak", faults.WEAK_AT_A_FIXED_RATE.remedy),
)
FAIR, WEAK = MARGIN_GRADES[-2:]
# This grade replaces "fair" and "weak" while spreading_factor = "auto" can still slow the link
# down. A small margin is normal then, because the gateway uses any spare margin to go faster.
_ADAPTING = FAIR._replace(
    advice="The gateway slows the link down when it needs more. A better spot for either antenna "
    "lets it go faster."
)
_AT_THE_LIMIT = WEAK._replace(
    advice=f"The link is as slow as it can go. {faults.WEAK_SIGNAL.remedy}"
)
_SLOWEST_SPREADING_FACTOR = 12


def grade_of(
    margin_db: float, spreading_factor: int | None = None, is_rate_auto: bool = False
) -> MarginGrade:
    grade = next((grade for grade in MARGIN_GRADES if margin_db >= grade.from_db), WEAK)
    if spreading_factor == _SLOWEST_SPREADING_FACTOR:
        return _AT_THE_LIMIT if grade is WEAK else grade
    return _ADAPTING if is_rate_auto and grade in (FAIR, WEAK) else grade


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def duration_in_words(seconds: float) -> str:
    """Formats a duration in the largest unit that gives at least 2: "90 minutes", but "2 hours"."""
    for unit_s, unit in ((86_400, "day"), (3600, "hour"), (60, "minute")):
        if seconds >= 2 * unit_s:
            return counted(int(seconds // unit_s), unit)
    return counted(int(seconds), "second")


def ago(seconds: float) -> str:
    return "just now" if seconds < 2 else f"{duration_in_words(seconds)} ago"
