"""The quick route behind `TwoArms`. Each loop reads a batch of draws once, where NumPy would make a dozen passes.

The response `y` has a line for each draw, or one line for them all.
"""

from drcate.compiled.jit import entry_point, kernel
from drcate.core.arrays import Matrix, PerRow

ROWS_AT_ONCE = 512  # their sums stay in the cache from one draw to the next


@entry_point
def fill_scores(out: Matrix, y: Matrix, t: PerRow, e: Matrix, m0: Matrix, m1: Matrix, clip: float) -> int:
    """Returns the number of cells in which the row had no chance of its own arm."""
    impossible = 0
    for draw in range(len(e)):
        response = y[draw % len(y)]
        for row in range(len(t)):
            chance, control, treated = e[draw, row], m0[draw, row], m1[draw, row]
            of_own_arm = min(max(chance if t[row] else 1 - chance, clip), 1 - clip)
            signed_residual = response[row] - treated if t[row] else control - response[row]
            out[draw, row] = treated - control + signed_residual / of_own_arm
            impossible += of_own_arm == 0
    return impossible


@entry_point
def fill_overlap_scores(out: Matrix, weights: Matrix, y: Matrix, t: PerRow, e: Matrix, m0: Matrix, m1: Matrix) -> None:
    for draw in range(len(e)):
        response = y[draw % len(y)]
        for row in range(len(t)):
            chance, control, treated = e[draw, row], m0[draw, row], m1[draw, row]
            weights[draw, row] = overlap = chance * (1 - chance)
            residual = response[row] - (treated if t[row] else control)
            out[draw, row] = (t[row] - chance) * residual + overlap * (treated - control)


@entry_point
def add_terms(sums: tuple[PerRow, ...], y: Matrix, t: PerRow, e: Matrix, m0: Matrix, m1: Matrix, clip: float) -> None:
    for start in range(0, len(t), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        for draw in range(len(e)):
            _add_draw(sums, rows, y[draw % len(y)][rows], t[rows], e[draw][rows], m0[draw][rows], m1[draw][rows], clip)


@kernel
def _add_draw(
    sums: tuple[PerRow, ...], rows: slice, y: PerRow, t: PerRow, e: PerRow, m0: PerRow, m1: PerRow, clip: float
) -> None:
    """Takes two loops, since the compiler vectorises none that writes to all nine sums."""
    correction, overlap_correction, odds, odds_correction = sums[2][rows], sums[6][rows], sums[7][rows], sums[8][rows]
    for row in range(len(y)):
        chance, control, treated = e[row], m0[row], m1[row]
        of_own_arm = chance if t[row] else 1 - chance
        residual, inverse = y[row] - (treated if t[row] else control), 1 / max(of_own_arm, clip)
        odds[row] += inverse - 1
        correction[row] += residual * max(inverse, 1 / (1 - clip))
        odds_correction[row] += residual * (inverse - 1)
        overlap_correction[row] += residual * (1 - of_own_arm)
    of_m0, of_m1, overlap = sums[0][rows], sums[1][rows], sums[3][rows]
    overlap_m0, overlap_m1 = sums[4][rows], sums[5][rows]
    for row in range(len(y)):
        both, control, treated = e[row] * (1 - e[row]), m0[row], m1[row]
        of_m0[row] += control
        of_m1[row] += treated
        overlap[row] += both
        overlap_m0[row] += both * control
        overlap_m1[row] += both * treated
