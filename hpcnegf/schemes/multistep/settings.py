"""What a user chooses of this scheme."""

from dataclasses import dataclass

from hpcnegf.schemes.multistep.grid import Grid


@dataclass(frozen=True)
class Settings:
    """Each step is iterated to the `tolerance`, or else makes so many `passes`."""

    h: float
    beta: float
    order: int
    ntau: int | None
    memory: int | None
    tolerance: float | None
    passes: int | None

    def grid(self, cutoff: float) -> Grid:
        return Grid(self.h, self.beta, self.order, self.ntau, cutoff)

    def window_memory(self, steps: int, has_past: bool) -> int:
        """In a run of so many steps. One with a past has the whole memory from its first step."""
        if has_past and self.memory:
            return self.memory
        return max(min(self.memory or steps, steps), 2 * self.order + 1)
