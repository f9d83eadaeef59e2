"""Compare what a command prints with what the manual shows.

A seed does not give the same shots on every processor. So a sampled number must agree within its
printed error bar, and every other number to its last digit.
"""

import re

DECIMAL = re.compile(r"[-+]?\d+\.\d+")
#: Standard errors of one run: four of the difference between two.
SIGMAS = 4 * 2**0.5
#: An error bar is itself an estimate.
BAR_TOLERANCE = 0.4
# The search for a circuit may end elsewhere, within its tolerance. The noise then differs too.
_COMPACT_TOLERANCE = 1e-3
_NOISE_TOLERANCE = 0.1


def differences(printed, shown):
    """The lines of ``shown`` that disagree with the start of ``printed``."""
    printed, shown = (
        [line for line in text.splitlines() if line.strip()] for text in (printed, shown)
    )
    fci = next((numbers(line)[0] for line in shown if re.match(r"FCI +-\d", line)), None)
    found = []
    for place, line in enumerate(shown):
        other = printed[place] if place < len(printed) else ""
        following = "".join(shown[place + 1 : place + 2])
        allowed = tolerances(line, following, fci)
        if DECIMAL.sub("#", line).split() != DECIMAL.sub("#", other).split() or any(
            abs(a - b) > limit
            for a, b, limit in zip(numbers(line), numbers(other), allowed, strict=True)
        ):
            found.append((line, other))
    return found


def numbers(line):
    return [float(text) for text in DECIMAL.findall(line)]


def tolerances(line, following, fci):
    """For each decimal of a line, how far another run's may be from it."""
    values = numbers(line)
    digits = [1.5 * 10.0 ** -len(text.partition(".")[2]) for text in DECIMAL.findall(line)]
    sampled = [0.0] * len(values)
    if row := re.match(r"(mitigated|unmitigated|[135]) +-\d+\.\d{8} +\d", line):
        spread = SIGMAS * values[1] / 1e3
        if row[1] != "mitigated" and fci is not None:
            spread += _NOISE_TOLERANCE * abs(values[0] - fci)
        last = 3 if line.endswith("%") else 1e3 * spread
        sampled = [spread, BAR_TOLERANCE * values[1], last][: len(values)]
    elif line.startswith(("exact, this state", "upper bound")):
        sampled = [_COMPACT_TOLERANCE, 1e3 * _COMPACT_TOLERANCE][: len(values)]
    elif following.startswith("±"):
        sampled = [SIGMAS * bar for bar in numbers(following)]
    elif line.startswith("±"):
        sampled = [BAR_TOLERANCE * bar for bar in values]
    elif "allowing for its bias" in line:
        sampled = [1.0]  # It is an estimate of a small difference, in mHa.
    else:
        starts = [match.start() for match in DECIMAL.finditer(line)]
        for pair in re.finditer(rf"{DECIMAL.pattern} +± +(\d+\.\d+)", line):
            place, bar = starts.index(pair.start()), float(pair[1])
            sampled[place : place + 2] = SIGMAS * bar, BAR_TOLERANCE * bar
    return [a + b for a, b in zip(sampled, digits, strict=True)]
