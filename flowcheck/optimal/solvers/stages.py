"""Which supplies the program needs as stages.

The ratio is usually held down by a few neighbouring supplies, and elsewhere a straight line between
far stages earns enough. So a large program begins with a few stages, and gets more only where its
multipliers show that a straight line costs something.
"""

import numpy as np

from flowcheck.model.arrays import Floats, Indices, Mask
from flowcheck.optimal.problem import Problem
from flowcheck.optimal.solvers.program import FIRST_STAGES

_CHEAP = 10**7  # stages x kinds cubed; so small a program may as well have every supply
_LOSS = 6e-7  # of the ratio; what straight lines may cost, out of the one in a million
_STRAIGHT = 1e-6  # a chord that sags less, as a part of the offline revenue, is at first left alone
_SURE = 3  # a loss counts once it is this many times the solver's gap
_COSTLY = 0.01  # chords that lose this part of what the worst one loses are refined too
_MARGIN = 2  # and so are this many more on either side


class Staging:
    """The stages, as rising indices of the problem's supplies."""

    def __init__(self, problem: Problem) -> None:
        self.stages: Indices = problem.judged
        if problem.objective.competitive:
            self._supplies: Floats = problem.supplies.astype(float)
            self._offline: Floats = problem.figures.astype(float)
            self.stages = self.stages[-1:]
            anywhere = np.ones(len(problem.supplies), dtype=bool)
            most = max(FIRST_STAGES, _CHEAP // len(problem.types.kinds) ** 3)
            self._add(anywhere, _STRAIGHT, most)

    def refine(self, multipliers: Floats | None, gap: float) -> bool:
        """Add stages if these multipliers of `compete`, good to this gap, call for them."""
        if multipliers is None:
            return False
        sags = self._sags()
        losses = multipliers * self._offline * sags
        if losses.sum() < max(_LOSS, _SURE * gap):
            return False
        chord = self.stages.searchsorted(np.arange(len(sags)))
        of_chord = np.bincount(chord, losses)
        costly, before = np.flatnonzero(of_chord >= _COSTLY * of_chord.max()), len(self.stages)
        # Starting afresh is dear, so every bend from the first such chord to the last is taken.
        self._add(
            (costly[0] - _MARGIN <= chord) & (chord <= costly[-1] + _MARGIN),
            min(_STRAIGHT, losses.sum() / 4),
            most=len(sags),
        )
        return len(self.stages) > before

    def _add(self, allowed: Mask, least_sag: float, most: int) -> None:
        """Make stages of the allowed supplies under which the chords sag most."""
        while len(self.stages) < most and (sags := self._sags() * allowed).max() > least_sag:
            self.stages = np.union1d(self.stages, [sags.argmax()])

    def _sags(self) -> Floats:
        """`[supply]`: the part of the offline revenue that the chord between stages falls short."""
        corners = (
            np.append(0, self._supplies[self.stages]),
            np.append(0, self._offline[self.stages]),
        )
        sags: Floats = 1 - np.interp(self._supplies, *corners) / self._offline
        return sags.clip(0)
