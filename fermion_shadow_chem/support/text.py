"""The one place where users' text files are decoded."""

import codecs
import os
from pathlib import Path

from fermion_shadow_chem.errors import InputError, TooLargeError

# UTF-32 comes first: its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
    (codecs.BOM_UTF8, "utf-8"),
)
_UNMARKED = {
    (False, True, True, True): "utf-32-le",
    (True, True, True, False): "utf-32-be",
    (False, True, False, True): "utf-16-le",
    (True, False, True, False): "utf-16-be",
}
_ARCHIVES = (b"\x1f\x8b", b"PK\x03\x04", b"BZh9", b"\xfd7zXZ", b"\x28\xb5\x2f\xfd")


def read_text(path: str | os.PathLike[str], limit: int) -> str:
    r"""The text of a file of at most ``limit`` bytes, with ``\n`` ending its lines.

    UTF-8, UTF-16 and UTF-32 are recognised with or without a byte-order mark. Anything else is
    read as Windows-1252, which agrees with the other code pages on digits, signs and Latin
    letters, so only titles and comments can come out differently.
    """
    data = _read_bytes(Path(path), limit)
    if data.startswith(_ARCHIVES):
        raise InputError(f"{path} is a compressed archive, not text. Unpack it first.")
    text = _decode(data, path).rstrip("\x00\x1a")
    if "\x00" in text:
        raise InputError(f"{path} holds binary data, not text. Save it as plain text.")
    # Joining files leaves marks in the middle, and a second conversion to CRLF doubles the CR.
    text = text.replace("\ufeff", "")
    for ending in ("\r\r\n", "\r\n", "\r", "\u2028"):
        text = text.replace(ending, "\n")
    return text


def _read_bytes(path: Path, limit: int) -> bytearray:
    data = bytearray()
    try:
        size = path.stat().st_size
        with path.open("rb") as file:
            # A pipe reports no size, so the limit is also checked while reading.
            while size <= limit and (block := file.read(1 << 20)):
                data += block
                size = max(size, len(data))
    except (OSError, ValueError) as error:
        reason = getattr(error, "strerror", None) or error
        raise InputError(f"Cannot read {path}: {reason}. Check the path.") from error
    if size > limit:
        raise TooLargeError(
            f"{path} is larger than the limit of {limit / 1e6:.3g} MB for this kind of file. "
            "Check that it is the right file, or split it."
        )
    return data


def _decode(data: bytearray, path: object) -> str:
    marked = (encoding for mark, encoding in _MARKS if data.startswith(mark))
    zeros = tuple(byte == 0 for byte in data[:4])
    encoding = next(marked, None) or next((e for z, e in _UNMARKED.items() if z == zeros), None)
    try:
        return data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding is None:
            return data.decode("cp1252", errors="replace")
        raise InputError(
            f"{path} begins as {encoding.upper()} text, but byte {error.start} is not valid in "
            "that encoding. The file is damaged or is not text; save it again as UTF-8."
        ) from error
