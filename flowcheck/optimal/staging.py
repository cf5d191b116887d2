"""Which supplies the program needs as stages.

The ratio is usually held down by a few neighbouring supplies, and elsewhere a straight line between
far stages earns enough. So a large program begins with a few stages, and gets more only where its
prices show that a straight line costs something.
"""

import numpy as np

from flowcheck.model.arrays import Floats, Indices, Mask
from flowcheck.optimal.formulation import Goal

FIRST_STAGES = 28
_CHEAP = 10**7  # stages x kinds cubed; so small a program may as well have every supply
_LOSS = 6e-7  # of the ratio; what straight lines may cost, out of the one in a million
_STRAIGHT = 1e-6  # a chord that sags less, as a part of the offline revenue, is at first left alone
_SURE = 3  # a loss counts once it is this many times the solver's gap
_COSTLY = 0.01  # chords that lose this part of what the worst one loses are refined too
_MARGIN = 2  # and so are this many more on either side


class Staging:
    """The stages, as rising indices of the goal's supplies."""

    def __init__(self, goal: Goal, kinds: int) -> None:
        self.stages: Indices = goal.judged
        if goal.objective == "ratio":
            self._supplies: Floats = goal.supplies.astype(float)
            self._offline: Floats = goal.figures.astype(float)
            self.stages = self.stages[-1:]
            anywhere = np.ones(len(goal.supplies), dtype=bool)
            self._add(anywhere, _STRAIGHT, most=max(FIRST_STAGES, _CHEAP // kinds**3))

    def refine(self, prices: Floats | None, gap: float) -> bool:
        """Add stages if these prices of the `compete` rows, good to this gap, call for them."""
        if prices is None:
            return False
        sags = self._sags()
        losses = prices * self._offline * sags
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
