"""Outcomes and counts from the words that stand for them. What is unclear is refused."""

import re

from fermion_shadow_chem.errors import InputError

# Spreadsheets keep this many digits of what they take for a number.
_SPREADSHEET_DIGITS = 15
_AS_TEXT = "Save outcomes as text with one digit a qubit, such as 0110."


def read_count(word: str, where: str) -> int:
    if match := re.fullmatch(r"\+?([0-9]{1,18})([.,]0{1,2})?", word):
        return int(match[1])
    # NumPy writes 5.000e+01. In 1.2E+05, a spreadsheet may have rounded digits away.
    if match := re.fullmatch(r"\+?([0-9])(?:[.,]([0-9]+))?[eE]\+?([01]?[0-9])", word):
        decimals, power = match[2] or "", int(match[3])
        if power <= min(len(decimals), 17) and not decimals[power:].strip("0"):
            return int(match[1] + decimals[:power])
    # Counts are whole, so 1,234 is over a thousand. But 1,000 may be 1, and 1.234 a quasi-count.
    grouped = re.fullmatch(r"[1-9][0-9]{0,2}([,'’ \u00a0\u202f][0-9]{3}){1,4}", word)
    if grouped and not re.fullmatch(r"[0-9]+,000", word):
        return int(re.sub(r"[^0-9]", "", word))
    raise InputError(
        f"{where}: the count {word!r:.40} is not plainly a whole number of shots. Save raw counts "
        "without separators, not mitigated values."
    )


def _digits(word: str) -> tuple[str, bool]:
    """An outcome without its decoration, and whether that shows that it is a row of bits."""
    word = re.sub(r"""^[='"|]+|['">⟩]+$""", "", word.lower())
    if re.fullmatch(r"[(\[]?[01]([ ,_]+[01]+)+[)\]]?|[01]+([ _][01]+)+", word):
        return re.sub(r"[^01]", "", word), True
    return re.sub(r"^([0-9]+)[.,]0$", r"\1", word), False


def read_outcomes(words: dict[str, str], n: int) -> tuple[dict[str, str], str]:
    """Each word as n digits. All words of a file together tell how its numbers are meant."""
    result, bare = {}, {}

    def refuse(word: str, cause: str) -> InputError:
        return InputError(f"{words[word]}: the outcome {word!r:.70} {cause}. {_AS_TEXT}")

    for word in words:
        digits, spelled = _digits(word)
        if re.fullmatch(r"0x[0-9a-f]+|0b[01]+", digits):
            if int(digits, 0) >> n:
                raise refuse(word, f"has more bits than the manifest's {n} qubits")
            result[word] = format(int(digits, 0), f"0{n}b")
        elif not re.fullmatch(r"[0-9]+", digits):
            raise refuse(word, "is not a row of bits")
        elif len(digits) > n or (len(digits) < n and (spelled or re.match(r"0.", digits))):
            raise refuse(word, f"has {len(digits)} digits, but the manifest has {n} qubits")
        elif spelled:
            result[word] = digits
        else:
            bare[word] = digits
    odd = [word for word, digits in bare.items() if len(digits) < n or digits.strip("01")]
    if not odd:
        return result | bare, ""
    decimal = [word for word in odd if bare[word].strip("01")]
    fits = all(int(digits) < 2**n for digits in bare.values())
    if result or any(re.match(r"0.", digits) for digits in bare.values()) or (decimal and not fits):
        raise refuse((decimal or odd)[0], f"is not {n} bits, unlike others in the file")
    if decimal:
        numbers = {word: format(int(digits), f"0{n}b") for word, digits in bare.items()}
        return numbers, "were read as decimal numbers"
    if fits:
        raise refuse(odd[0], f"may be a decimal number, or some of {n} bits")
    if all(len(digits) < n for digits in bare.values()):
        raise refuse(odd[0], f"is shorter than the manifest's {n} qubits, like all in the file")
    if n > _SPREADSHEET_DIGITS:
        raise refuse(odd[0], "has lost its leading zeros, and a spreadsheet rounds so many digits")
    padded = {word: digits.zfill(n) for word, digits in bare.items()}
    return padded, "had lost their leading zeros, which were put back"
