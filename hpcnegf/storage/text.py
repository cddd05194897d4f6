"""Reading a text file that a person wrote, whichever program or system saved it."""

import codecs
from pathlib import Path

from hpcnegf.errors import InputError

# UTF-32 comes first, as its little-endian mark begins like that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)

# What word processors and web pages put in place of plain characters, and invisible leftovers.
_PLAIN = str.maketrans(
    {"\r": "\n", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}
    | {"\ufeff": "", "\u200b": "", "\x1a": ""}
)


def read_text(path: Path) -> str:
    """The content of a file, with plain newlines, spaces and minus signs."""
    try:
        text = _decode(path.read_bytes())
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeError as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Export it as plain text.")
    return text.replace("\r\r\n", "\n").replace("\r\n", "\n").translate(_PLAIN)


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    for zeros, others, encoding in (
        (raw[1::2], raw[::2], "utf-16-le"),
        (raw[::2], raw[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Legacy code pages agree on digits and keys, so a wrong guess garbles only comments.
        return raw.decode("cp1252", errors="replace")
