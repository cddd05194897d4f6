"""Lengths of wall time, as users write them and read them."""

import math
import re
from numbers import Real

from hpcnegf.errors import InputError

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": 86400}
_NUMBER_AND_UNIT = r"(\d+\.?\d*|\.\d+)\s*([smhd])"


def parse_duration(text: str, name: str = "walltime") -> float:
    """Seconds from `45s`, `20m`, `3h`, `1h30m` or any of SLURM's spellings."""
    spelling = text.strip().lower()
    seconds = 0.0
    if re.fullmatch(rf"({_NUMBER_AND_UNIT}\s*)+", spelling):
        parts = re.findall(_NUMBER_AND_UNIT, spelling)
        seconds = sum(float(number) * _UNITS[unit] for number, unit in parts)
    elif match := re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", spelling):
        days, fields = match[1], [int(field) for field in match[2].split(":")]
        # SLURM counts from hours if there are days or three fields, and else from minutes.
        scales = [3600, 60, 1] if days or len(fields) == 3 else [60, 1]
        seconds = 86400 * int(days or 0) + sum(map(math.prod, zip(fields, scales, strict=False)))
    if seconds <= 0:
        raise InputError(
            f"{name} = {text!r} is not a positive length of time. Write 45s, 20m or 3h, or as for "
            "SLURM 90 (minutes), 1:30:00 or 2-12 (days-hours)."
        )
    return float(seconds)


def as_seconds(value: str | float, name: str = "walltime") -> float:
    """A number is in seconds already; text is parsed."""
    if isinstance(value, str):
        return parse_duration(value, name)
    if isinstance(value, bool) or not isinstance(value, Real) or not value > 0:
        raise InputError(f"{name} = {value!r} must be positive seconds, or text such as '20m'.")
    return float(value)


def format_duration(seconds: float) -> str:
    if seconds < 59.95:
        return f"{seconds:.{1 if seconds >= 1 else 2}f} s"
    minutes, rest = divmod(round(seconds), 60)
    hours, minutes = divmod(minutes, 60)
    return f"{hours} h {minutes:02} min" if hours else f"{minutes} min {rest:02} s"
