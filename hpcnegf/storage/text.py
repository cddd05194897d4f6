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
_PLAIN = {"\r\r\n": "\n", "\r\n": "\n", "\r": "\n", "\u00a0": " ", "\u202f": " ", "\u2212": "-"}
_PLAIN |= {"\ufeff": "", "\u200b": "", "\x1a": ""}


def read_text(path: Path, most_bytes: int | None = None) -> str:
    """The content of a file, with plain newlines, spaces and minus signs."""
    try:
        text = _decode(_read_bytes(path, most_bytes))
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}. Check the path.") from None
    except UnicodeError as error:
        raise InputError(f"{path} is damaged or cut short ({error}). Save it as UTF-8.") from None
    if "\0" in text:
        raise InputError(f"{path} is not a text file. Export it as plain text.")
    for odd, plain in _PLAIN.items():
        text = text.replace(odd, plain)
    return text


def _read_bytes(path: Path, most: int | None) -> bytes:
    with path.open("rb") as file:
        # A pipe or a device does not tell its size.
        raw = file.read(-1 if most is None else most + 1)
    if most is not None and len(raw) > most:
        raise InputError(
            f"{path} is larger than the limit of {most / 1e6:g} MB for this kind of file. "
            "Check the path, or keep only what is needed."
        )
    return raw


def _decode(raw: bytes) -> str:
    for mark, encoding in _MARKS:
        if raw.startswith(mark):
            return raw.decode(encoding)
    # Without a mark, UTF-16 shows in the zero byte of each ASCII character.
    head = raw[: 1 << 16]
    for zeros, others, encoding in (
        (head[1::2], head[::2], "utf-16-le"),
        (head[::2], head[1::2], "utf-16-be"),
    ):
        if zeros.count(0) > len(zeros) / 2 and others.count(0) < len(others) / 10:
            return raw.decode(encoding, errors="replace")
    try:
        return raw.decode("utf-8")
    except UnicodeDecodeError:
        # Legacy code pages agree on digits and keys, so a wrong guess garbles only comments.
        return raw.decode("cp1252", errors="replace")
