"""NESSi's files. A `Record` stands between the two file formats and the library's functions."""

from hpcnegf.nessi.files.description import describe
from hpcnegf.nessi.files.writing import write_two_time

__all__ = ["describe", "write_two_time"]
