"""The compiled loop behind `arms.add_parts`."""

from drcate.compiled.jit import entry_point
from drcate.core.arrays import Matrix, PerDrawAndRow, PerRow


@entry_point
def add_arm_sums(
    totals: Matrix, y: PerRow, t: PerRow, e: PerDrawAndRow, m0: PerDrawAndRow, m1: PerDrawAndRow, clip: float
) -> None:
    for row in range(len(y)):
        of_m0 = of_m1 = odds = overlap = by_inverse = by_odds = by_overlap = overlap_m0 = overlap_m1 = 0.0
        for draw in range(len(e)):
            own = e[draw, row] if t[row] else 1 - e[draw, row]
            residual = y[row] - (m1[draw, row] if t[row] else m0[draw, row])
            # The odds are clipped only from above: raising those of many far-off rows would outweigh the near ones.
            inverse, both = 1 / max(own, clip), own * (1 - own)
            of_m0 += m0[draw, row]
            of_m1 += m1[draw, row]
            odds += inverse - 1
            overlap += both
            by_inverse += residual * max(inverse, 1 / (1 - clip))
            by_odds += residual * (inverse - 1)
            by_overlap += residual * (1 - own)
            overlap_m0 += both * m0[draw, row]
            overlap_m1 += both * m1[draw, row]
        for k, value in enumerate(
            (of_m0, of_m1, odds, overlap, by_inverse, by_odds, by_overlap, overlap_m0, overlap_m1)
        ):
            totals[k, row] += value
