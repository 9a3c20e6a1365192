"""Where a correlation peaks, between its pixels."""

import math
from collections.abc import Sequence

_SMALLEST = 1e-12


def summit(top: Sequence[Sequence[float]]) -> tuple[float, float]:
    """The row and column, from the middle, of the top of the bell through 3 x 3 values.

    The bell may lie aslant, as it does where all fields run one way.
    """
    least = max(top[1][1] / 20, _SMALLEST)
    above, level, below = ([math.log(max(value, least)) for value in line] for line in top)
    slope_down, slope_across = (below[1] - above[1]) / 2, (level[2] - level[0]) / 2
    down, across = 2 * level[1] - above[1] - below[1], 2 * level[1] - level[0] - level[2]
    twist = (above[2] + below[0] - above[0] - below[2]) / 4
    determinant = down * across - twist * twist
    if determinant < _SMALLEST:
        return 0.0, 0.0
    row = (across * slope_down - twist * slope_across) / determinant
    column = (down * slope_across - twist * slope_down) / determinant
    return min(max(row, -1.0), 1.0), min(max(column, -1.0), 1.0)
