"""Functions on the full contour."""

import numpy as np

from hpcnegf import arguments
from hpcnegf.greens.grid import Grid
from hpcnegf.numerics.distributions import FERMION
from hpcnegf.schemes.multistep.two_time import TwoTimeFunction


class ContourFunction(TwoTimeFunction):
    """The Matsubara, retarded, lesser and mixed components at the steps 0 to `steps`, all zero.

    `size` is the matrix dimension. `batch` makes that many functions in one, such as the G_k.
    """

    def __init__(
        self,
        grid: Grid,
        steps: int,
        *,
        size: int = 1,
        statistics: int = FERMION,
        batch: int | None = None,
    ) -> None:
        steps = arguments.whole("steps", steps, 0)
        super().__init__(
            grid,
            memory=steps,
            span=steps,
            newest=steps,
            starts_at_zero=True,
            size=size,
            statistics=statistics,
            batch=batch,
            mixed=True,
            dtype=np.complex128,
        )

    @property
    def steps(self) -> int:
        """The last step."""
        return self._newest
