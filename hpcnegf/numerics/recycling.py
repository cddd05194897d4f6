"""Large work arrays whose memory is used again.

The C library returns such memory to the system, which then has to map and clear it anew. That
costs several times as much as filling the array.
"""

import math
import weakref

import numpy as np

from hpcnegf.arrays import Array

_SMALLEST = 2**18
"""Numbers. The C library recycles smaller arrays by itself."""
_ALIKE = 2
"""Sizes within this factor are taken for the same array, in a window of another length."""


class Recycler:
    def __init__(self) -> None:
        self._idle: list[Array] = []

    def empty(self, shape: tuple[int, ...]) -> Array:
        """A complex array. Its memory comes back here once no view of it is left."""
        size, idle = math.prod(shape), self._idle
        if size < _SMALLEST:
            return np.empty(shape, complex)
        place = next((i for i, memory in enumerate(idle) if len(memory) == size), None)
        if place is None:
            idle[:] = [memory for memory in idle if len(memory) >= _ALIKE * size]
        memory = np.empty(size, complex) if place is None else idle.pop(place)
        # Through a memoryview, or else later views would refer to the memory and not to this.
        lent = np.frombuffer(memory.data, complex)
        weakref.finalize(lent, idle.append, memory).atexit = False
        return lent.reshape(shape)
