"""NESSi's HDF5, text and input files."""

from hpcnegf.storage.nessi.input_file import InputFile
from hpcnegf.storage.nessi.reading import read
from hpcnegf.storage.nessi.records import FFTArray
from hpcnegf.storage.nessi.writing import write

__all__ = ["FFTArray", "InputFile", "read", "write"]
