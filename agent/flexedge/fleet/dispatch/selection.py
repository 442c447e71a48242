"""Picks at most one option for each member, to reach the requested kW at the least cost.

It is the total's lower bound (`firm_kw`) that must reach the request, and that is not the sum of
the members' bounds, since errors average out. So options are ranked by several linear
approximations of it, each ranking is cut off where the true bound is reached, each result is
trimmed, and the cheapest wins.
"""

from collections.abc import Callable

import numpy as np

from flexedge.arrays import Floats, Ints
from flexedge.stats.pooling import Pool
from flexedge.stats.quantiles import MEDIAN

#: The chosen option of each member. Option 0 leaves the member out, at no kW and no cost.
Choice = Ints
_CAUTIONS = (0.0, 0.25, 0.5, 0.75, 1.0)
_MOST_TRIMS = 50


class Selector:
    def __init__(
        self, terms: Floats, costs: Floats, level: float, base: Floats | None = None
    ) -> None:
        """`terms` is [member, option, term]; an option that a member lacks costs infinity.

        `base` is the summed terms of members that are in the total whatever is chosen.
        """
        self._base = np.zeros(terms.shape[-1]) if base is None else base
        self._terms, self._costs, self._level = terms, costs, level
        self._rows = np.arange(len(costs))

    def pool(self, choice: Choice) -> Pool:
        return Pool(self._terms[self._rows, choice].sum(axis=0))

    def firm_kw(self, sums: Floats) -> Floats:
        return Pool(self._base + sums).firm_kw(self._level)

    def cheapest(self, need_kw: float) -> Choice:
        """The cheapest choice found that reaches `need_kw`; failing that, the nearest one."""
        cuts = [self._cut(caution, need_kw) for caution in _CAUTIONS]
        reached = [float(self.firm_kw(self.pool(choice).sums)) for choice in cuts]
        if max(reached) < need_kw:
            return self._climb(cuts[int(np.argmax(reached))], need_kw)
        met = [self._trim(c, need_kw) for c, kw in zip(cuts, reached, strict=True) if kw >= need_kw]
        return min(met, key=lambda choice: float(self._costs[self._rows, choice].sum()))

    def largest_steps(self) -> Choice:
        """Each member's costliest option among those with a positive median."""
        useful = np.isfinite(self._costs) & (self._terms[..., MEDIAN] > 0)
        return np.asarray(np.where(useful, self._costs, 0).argmax(axis=1))

    def _cut(self, caution: float, need_kw: float) -> Choice:
        """Upgrade options in order of kW per cost, until `need_kw` is met or no more is gained.

        `caution` weights an option's lower bound against its expected kW.
        """
        alone = Pool(self._terms).firm_kw(self._level)
        values = caution * alone + (1 - caution) * (self._terms[..., MEDIAN] + self._terms[..., -2])
        members, old, new = self._steps_up(values)
        sums = np.cumsum(self._terms[members, new] - self._terms[members, old], axis=0)
        reached = self.firm_kw(np.vstack([np.zeros_like(self._base), sums]))
        taken = int(np.argmax(np.minimum(reached, need_kw)))
        choice = np.zeros(len(self._rows), dtype=int)
        for member, option in zip(members[:taken], new[:taken], strict=True):
            choice[member] = option
        return choice

    def _steps_up(self, values: Floats) -> tuple[Ints, Ints, Ints]:
        """Each member's moves along the upper hull of value over cost, steepest first."""
        rows, at, moves = self._rows, np.zeros(len(self._rows), dtype=int), []
        for _ in range(values.shape[1]):
            dearer = self._costs - self._costs[rows, at, None]
            rates = (values - values[rows, at, None]) / np.where(dearer > 0, dearer, np.inf)
            best = rates.argmax(axis=1)
            gains = rates[rows, best] > 0
            moves.append(np.array([rates[rows, best], rows, at, best])[:, gains])
            at = np.where(gains, best, at)
        rate, *columns = np.hstack(moves)
        members, old, new = (c[np.argsort(-rate, kind="stable")].astype(int) for c in columns)
        return members, old, new

    def _trim(self, choice: Choice, need_kw: float) -> Choice:
        """Repeat the change that saves the most and still meets `need_kw`, until there is none."""
        for _ in range(_MOST_TRIMS):
            saved = self._costs[self._rows, choice, None] - self._costs
            better = self._best_change(choice, lambda kw, s=saved: np.where(kw >= need_kw, s, 0))
            better = self._swap(choice, need_kw) if better is None else better
            if better is None:
                break
            choice = better
        return choice

    def _swap(self, choice: Choice, need_kw: float) -> Choice | None:
        """Give a costly member a cheaper option, and make up the kW elsewhere at a net saving."""
        spent = self._costs[self._rows, choice]
        for member in np.argsort(-spent, kind="stable")[: max(2000 // len(spent), 1)]:
            for option in np.flatnonzero(self._costs[member] < spent[member]):
                eased = choice.copy()
                eased[member] = option
                left = self._costs[self._rows, eased]
                saved = spent.sum() - left.sum() + left[:, None] - self._costs
                better = self._best_change(eased, lambda kw, s=saved: np.where(kw >= need_kw, s, 0))
                if better is not None:
                    return better
        return None

    def _climb(self, choice: Choice, need_kw: float) -> Choice:
        """Repeat the change that adds the most kW, until `need_kw` is met or none adds any."""
        for _ in range(_MOST_TRIMS):
            now_kw = float(self.firm_kw(self.pool(choice).sums))
            if now_kw >= need_kw:
                return self._trim(choice, need_kw)
            better = self._best_change(choice, lambda kw, before=now_kw: kw - before)
            if better is None:
                break
            choice = better
        return choice

    def _best_change(self, choice: Choice, merit: Callable[..., Floats]) -> Choice | None:
        """The one-member change whose new lower bound has the highest `merit`, if that is > 0."""
        sums = self.pool(choice).sums + self._terms - self._terms[self._rows, choice][:, None]
        merits = np.where(np.isfinite(self._costs), merit(self.firm_kw(sums)), 0)
        member, option = np.unravel_index(merits.argmax(), merits.shape)
        if merits[member, option] <= 1e-9:
            return None
        changed = choice.copy()
        changed[member] = option
        return changed
