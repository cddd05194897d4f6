"""The largest files that are read. Within these, reading takes seconds and about 1 GB at most."""

from hpcnegf.options import Limit

INPUT_BYTES = Limit(1_000_000, "bytes")
NESTING = Limit(20, "levels of brackets or dots")
TABLE_BYTES = Limit(100_000_000, "bytes")
TABLE_LINES = Limit(2_500_000, "lines")
TABLE_CELLS = Limit(20_000_000, "cells")
LINE_LENGTH = Limit(100_000, "characters")
WANNIER_BYTES = Limit(200_000_000, "bytes")
WANNIER_LINES = Limit(4_000_000, "lines")
WANNIER_ELEMENTS = Limit(4_000_000, "matrix elements")
WANNIER_REACH = Limit(1000, "cells")
