"""NESSi's HDF5, text and input files."""

from hpcnegf.namespace import lazy

_PUBLIC = {
    "nessi.files.input_file": ["InputFile"],
    "nessi.files.reading": ["read"],
    "nessi.files.records": ["FFTArray"],
    "nessi.files.writing": ["write"],
}
__all__, __getattr__, __dir__ = lazy(__name__, _PUBLIC)
