"""A counter from which threads take their next piece of work."""

from typing import Any

from numba import types
from numba.extending import intrinsic

COUNTER = types.Array(types.int64, 1, "C")


@intrinsic
def take_turn(_: Any, counter: Any) -> Any:
    """Return counter[0] and add 1 to it, in one indivisible operation."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        data = context.make_array(COUNTER)(context, builder, arguments[0]).data
        return builder.atomic_rmw("add", data, context.get_constant(types.int64, 1), "monotonic")

    return types.int64(COUNTER), generate
