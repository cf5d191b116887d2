"""What a solver is. It only offers evidence; the gate decides what that proves."""

from abc import ABC, abstractmethod
from collections.abc import Iterator

from gmpy2 import mpq

from flowcheck.optimal.offers import Offer
from flowcheck.optimal.problem import Problem


class Solver(ABC):
    """One route to the best auction."""

    name: str

    @abstractmethod
    def accepts(self, problem: Problem) -> bool:
        """Whether it honours all that the problem asks."""

    def admit(self, problem: Problem) -> None:  # noqa: B027 (most have no limit)
        """Raise LimitError, saying what to reduce, if a problem that it accepts is too large."""

    def default_gap(self, problem: Problem) -> mpq:
        """The gap that it closes in good time."""
        return mpq(1, 10**6)

    @abstractmethod
    def offers(self, problem: Problem) -> Iterator[Offer]:
        """Auctions and multipliers, until two meet. To give up, stop or raise UndecidedError."""
