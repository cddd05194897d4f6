import pytest

from hpcnegf.durations import as_seconds, format_duration, parse_duration
from hpcnegf.errors import InputError

SPELLINGS = {
    "45s": 45,
    "20m": 1200,
    " 1.5H ": 5400,
    "1h30m": 5400,
    "90": 5400,
    "1:30": 90,
    "1:30:00": 5400,
    "2-12": 216000,
    "2-12:30": 217800,
    "0-0:01:05": 65,
}


@pytest.mark.parametrize(("text", "seconds"), SPELLINGS.items())
def test_spellings(text, seconds):
    assert parse_duration(text) == seconds


@pytest.mark.parametrize(
    "value", ["", "0", "-5", "1.5", "3 weeks", "1:2:3:4", 0, float("nan"), True]
)
def test_nonsense_is_refused_by_name(value):
    with pytest.raises(InputError, match="walltime = "):
        as_seconds(value)


def test_wording():
    worded = [format_duration(seconds) for seconds in (0.034, 12.34, 59.99, 3725)]
    assert worded == ["0.03 s", "12.3 s", "1 min 00 s", "1 h 02 min"]
