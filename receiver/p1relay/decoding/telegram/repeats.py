"""Decides which line to use when a telegram has the same OBIS code more than once."""

from datetime import tzinfo

from p1relay.decoding.telegram.codes import identify
from p1relay.decoding.telegram.lines import Line
from p1relay.decoding.telegram.submeter_lines import latest_value


def split_off_history(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """Returns the lines with current values, and the lines from the previous billing period.

    Some meters send a billing history line (OBIS 98.x.x), and then repeat earlier OBIS codes with
    the previous period's values. We assume that those old values end at the last repeated code.
    """
    codes = [identify(line.code) for line in lines]
    start = next((n + 1 for n, code in enumerate(codes) if code.is_billing_history), 0)
    earlier = set(codes[:start])
    end = max((n + 1 for n in range(start, len(codes)) if codes[n] in earlier), default=start)
    return lines[:start] + lines[end:], lines[start:end]


def choose(lines: list[Line], zone: tzinfo) -> tuple[dict[str, Line], list[Line]]:
    """Returns one line for each OBIS code, and a list of the lines that were not used.

    If several lines have the same code but different values, none of those lines is used. There is
    one exception: if the lines are one sub-meter's values at different times, the latest is used.
    """
    rivals: dict[str, list[Line]] = {}
    for line in lines:
        rivals.setdefault(identify(line.code).standard, []).append(line)
    chosen, left_over = {}, []
    for code, group in rivals.items():
        best = [line for line in group if not identify(line.code).is_synonym] or group
        if all(line.groups == best[0].groups for line in best):
            chosen[code] = best[0]
            left_over += [line for line in group if line.groups != best[0].groups]
        elif identify(code).channel and (latest := latest_value(identify(code).item, group, zone)):
            chosen[code] = latest
        else:
            left_over += group
    return chosen, left_over
