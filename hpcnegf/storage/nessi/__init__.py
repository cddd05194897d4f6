"""NESSi's files. A `Record` stands between the two file formats and the library's functions."""

from hpcnegf.storage.nessi.description import describe
from hpcnegf.storage.nessi.records import NotNessiError
from hpcnegf.storage.nessi.writing import write_two_time

__all__ = ["NotNessiError", "describe", "write_two_time"]
