"""Small dense systems, for which a call to LAPACK would cost more than the work."""

from hpcnegf.arrays import Array
from hpcnegf.numerics.compiled.compiler import helper


@helper
def eliminate(system: Array, unknowns: int, width: int) -> None:
    """Solve in place: system[:unknowns, :width] is [A | B] before, and has A⁻¹B for B after."""
    for column in range(unknowns):
        pivot, largest = column, -1.0
        for row in range(column, unknowns):
            modulus = system[row, column].real ** 2 + system[row, column].imag ** 2
            if modulus > largest:
                pivot, largest = row, modulus
        inverse = system[pivot, column].conjugate() * (1 / largest)
        for j in range(column, width):
            value = system[pivot, j]
            system[pivot, j] = system[column, j]
            system[column, j] = value * inverse
        for row in range(column + 1, unknowns):
            factor = system[row, column]
            for j in range(column + 1, width):
                system[row, j] -= factor * system[column, j]
    for column in range(unknowns - 1, 0, -1):
        for row in range(column):
            for j in range(unknowns, width):
                system[row, j] -= system[row, column] * system[column, j]
