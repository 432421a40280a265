"""The quick route behind `TwoArms`. Each loop reads a batch of draws once, where NumPy would make a dozen passes."""

from drcate.compiled.jit import entry_point, kernel
from drcate.core.arrays import Matrix, PerDrawAndRow, PerRow

ROWS_AT_ONCE = 512  # their sums stay in the cache from one draw to the next


@entry_point
def fill_pseudo_outcomes(
    out: PerDrawAndRow, y: PerRow, t: PerRow, e: PerDrawAndRow, m0: PerDrawAndRow, m1: PerDrawAndRow, clip: float
) -> int:
    """`Treatment.scores`, fused. Gives the number of cells in which the row had no chance of its own arm."""
    impossible = 0
    for draw in range(len(e)):
        for row in range(len(y)):
            chance, control, treated = e[draw, row], m0[draw, row], m1[draw, row]
            own = min(max(chance if t[row] else 1 - chance, clip), 1 - clip)
            out[draw, row] = treated - control + (y[row] - treated if t[row] else control - y[row]) / own
            impossible += own == 0
    return impossible


@entry_point
def add_arm_sums(
    totals: Matrix, y: PerRow, t: PerRow, e: PerDrawAndRow, m0: PerDrawAndRow, m1: PerDrawAndRow, clip: float
) -> None:
    for start in range(0, len(y), ROWS_AT_ONCE):
        rows = slice(start, start + ROWS_AT_ONCE)
        for draw in range(len(e)):
            _add_draw(totals, rows, y[rows], t[rows], e[draw][rows], m0[draw][rows], m1[draw][rows], clip)


@kernel
def _add_draw(
    totals: Matrix, rows: slice, y: PerRow, t: PerRow, e: PerRow, m0: PerRow, m1: PerRow, clip: float
) -> None:
    """In two loops, since the compiler vectorises none that writes to all nine sums."""
    odds, by_inverse, by_odds, by_overlap = totals[2][rows], totals[4][rows], totals[5][rows], totals[6][rows]
    for row in range(len(y)):
        chance, control, treated = e[row], m0[row], m1[row]
        own = chance if t[row] else 1 - chance
        residual = y[row] - (treated if t[row] else control)
        # The odds are clipped only from above: raising those of many far-off rows would outweigh the near ones.
        inverse = 1 / max(own, clip)
        odds[row] += inverse - 1
        by_inverse[row] += residual * max(inverse, 1 / (1 - clip))
        by_odds[row] += residual * (inverse - 1)
        by_overlap[row] += residual * (1 - own)
    of_m0, of_m1, overlap = totals[0][rows], totals[1][rows], totals[3][rows]
    overlap_m0, overlap_m1 = totals[7][rows], totals[8][rows]
    for row in range(len(y)):
        both, control, treated = e[row] * (1 - e[row]), m0[row], m1[row]
        of_m0[row] += control
        of_m1[row] += treated
        overlap[row] += both
        overlap_m0[row] += both * control
        overlap_m1[row] += both * treated
