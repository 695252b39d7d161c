"""Decides which line counts where a telegram has the same object more than once."""

from datetime import tzinfo

from p1relay.decoding.telegram.codes import identify
from p1relay.decoding.telegram.lines import Line
from p1relay.decoding.telegram.submeter_lines import latest_value


def split_off_history(lines: list[Line]) -> tuple[list[Line], list[Line]]:
    """Separates the lines with current values from those of the previous billing period.

    Some meters follow their billing history line with last period's values, under the same OBIS
    codes as the current ones. Every line from there to the last repeated code is historical.
    """
    codes = [identify(line.code) for line in lines]
    start = next((n + 1 for n, code in enumerate(codes) if code.is_billing_history), 0)
    earlier = set(codes[:start])
    end = max((n + 1 for n in range(start, len(codes)) if codes[n] in earlier), default=start)
    return lines[:start] + lines[end:], lines[start:end]


def choose(lines: list[Line], zone: tzinfo) -> tuple[dict[str, Line], list[Line]]:
    """Returns one line for each standard OBIS code, and the lines that were not used.

    If lines with the same code disagree, none is used. The exception is one sub-meter's values at
    different times, of which the latest is used.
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
