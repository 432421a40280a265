"""Who gets what under a budget: each step buys the most predicted gain for its cost, as in R's maq."""

import numpy as np

from drcate.core.arrays import Array, Matrix, PerRow


class SpendingPath:
    """This path starts with everyone in the best of the cheapest arms. A budget is the mean cost beyond that."""

    def __init__(self, predicted: Matrix, costs: Array, shares: PerRow) -> None:
        rows, self._costs = np.arange(len(predicted)), costs
        arms = self._start = np.where(costs == costs.min(), predicted, -np.inf).argmax(axis=1)
        steps = []
        for _ in range(len(costs) - 1):  # along each row's convex hull
            dearer = costs - costs[arms, None]
            returns = np.where(dearer > 0, (predicted - predicted[rows, arms, None]) / dearer.clip(min=1e-300), 0)
            better = returns.argmax(axis=1)
            moves = np.flatnonzero(returns[rows, better] > 0)
            steps.append((returns[moves, better[moves]], moves, better[moves], (shares * dearer[rows, better])[moves]))
            arms = np.where(returns[rows, better] > 0, better, arms)
        returns, moved, to, spent = map(np.concatenate, zip(*steps, strict=True))
        # Rows that tie go in a shuffled order, since a table may be sorted by its outcome.
        order = np.lexsort((np.random.default_rng(0).permutation(len(rows))[moved], -returns))
        self._returns, self._rows, self._arms = returns[order], moved[order], to[order]
        self._spent = spent[order].cumsum()

    @property
    def most(self) -> float:
        """Returns the budget beyond which no gain is predicted."""
        return float(self._spent[-1]) if len(self._spent) else 0.0

    def arms_at(self, budget: float) -> Array:
        arms, taken = self._start.copy(), self._steps_within(budget)
        arms[self._rows[:taken]] = self._arms[:taken]  # of a row's several steps, the last stands
        return arms

    def price_at(self, budget: float) -> float:
        """Returns the gain for one more unit of the budget."""
        taken = self._steps_within(budget)
        return float(self._returns[taken]) if taken < len(self._returns) else 0.0

    def arms_for(self, predicted: Matrix, budget: float) -> Array:
        """Returns the arms of new rows. One that is just at the margin gets the cheaper arm."""
        by_cost = np.argsort(self._costs, kind="stable")
        return by_cost[(predicted - self.price_at(budget) * (1 + 1e-9) * self._costs)[:, by_cost].argmax(axis=1)]

    def _steps_within(self, budget: float) -> int:
        return int(np.searchsorted(self._spent, budget * (1 + 1e-9), "right"))
