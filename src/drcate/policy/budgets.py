"""Who gets what under a budget: each step buys the most predicted gain for its cost, as in R's maq."""

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow

TIE = 1e-9


class SpendingPath:
    """This path starts with each row in the best of its cheapest arms. A budget is the mean cost beyond that.

    `predicted` is (rows, arms), and `costs` is that too, or the same for every row.
    """

    def __init__(self, predicted: Matrix, costs: Array, shares: PerRow) -> None:
        rows, costs = np.arange(len(predicted)), np.broadcast_to(costs, predicted.shape)
        arms = self._start = np.where(costs == costs.min(axis=1, keepdims=True), predicted, -np.inf).argmax(axis=1)
        steps = []
        for _ in range(costs.shape[1] - 1):  # along each row's convex hull
            dearer = costs - costs[rows, arms, None]
            returns = np.where(dearer > 0, (predicted - predicted[rows, arms, None]) / dearer.clip(min=1e-300), 0)
            better = returns.argmax(axis=1)
            moves = np.flatnonzero(returns[rows, better] > 0)
            steps.append((returns[moves, better[moves]], moves, better[moves], (shares * dearer[rows, better])[moves]))
            arms = np.where(returns[rows, better] > 0, better, arms)
        returns, moved, to, spent = map(np.concatenate, zip(*steps, strict=True))
        # Rows that tie but for rounding go in a shuffled order, since a table may be sorted by its outcome.
        order = np.lexsort((np.random.default_rng(0).permutation(len(rows))[moved], -returns.astype(np.float32)))
        self._returns, self._rows, self._arms = returns[order], moved[order], to[order]
        self._spent = np.append(0, spent[order].cumsum())  # before each step, and after the last

    @property
    def most(self) -> float:
        """Returns the budget beyond which no gain is predicted."""
        return float(self._spent[-1])

    def arms_at(self, budget: float) -> Array:
        arms, taken = self._start.copy(), self._steps_within(budget)
        arms[self._rows[:taken]] = self._arms[:taken]  # of a row's several steps, the last stands
        return arms

    def price_at(self, budget: float) -> float:
        """Returns the gain for one more unit of the budget."""
        taken = self._steps_within(budget)
        return float(self._returns[taken]) if taken < len(self._returns) else 0.0

    def spent_like(self, other: "SpendingPath", budget: float) -> tuple[float, int]:
        """Returns what it spends at the other path's price for this budget, and how many of its steps share the margin.

        As nearly as can be, it takes the same share of those steps as the other does.
        """
        price = other.price_at(budget)
        theirs, own = other._spent_around(price), self._spent_around(price)
        share = (other._spent[other._steps_within(budget)] - theirs[0]) / (np.ptp(theirs) or 1)
        return float(own[np.abs(own - own[0] - share * np.ptp(own)).argmin()]), (len(own) - 1) * bool(share)

    def _spent_around(self, price: float) -> Array:
        """Returns what is spent before the steps with this return, and after each of them."""
        returns, margin = self._returns.astype(np.float32), np.float32(price)
        return self._spent[np.sum(returns > margin) : np.sum(returns >= margin) + 1]

    def _steps_within(self, budget: float) -> int:
        return int(np.searchsorted(self._spent, budget * (1 + TIE), "right")) - 1
