import tracemalloc

import numpy as np

from hpcnegf.numerics.recycling import Recycler

SHAPE = 4, 2**17


def test_memory_is_used_again_only_once_its_last_view_has_gone():
    recycler = Recycler()
    view = recycler.empty(SHAPE)[0].view(float).reshape(2, -1)
    other, address = recycler.empty(SHAPE), view.ctypes.data
    assert not np.shares_memory(view, other)
    del view
    assert recycler.empty(SHAPE[::-1]).ctypes.data == address


def test_the_arrays_of_a_growing_window_do_not_pile_up():
    recycler = Recycler()
    tracemalloc.start()
    for panels in range(4, 12):
        size = recycler.empty((panels, 2**17)).nbytes
    held = tracemalloc.get_traced_memory()[0]
    tracemalloc.stop()
    assert held < 1.1 * size
