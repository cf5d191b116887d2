"""What a design makes the most of. The proof checker scores each again, by its name."""

from abc import ABC, abstractmethod

from gmpy2 import mpq

from flowcheck.model.arrays import Rationals
from flowcheck.optimal.type_space import TypeSpace


class Objective(ABC):
    """A score for each supply, and a way to make one number of them.

    Attributes:
        linear: whether the coefficients say all. If not, formulation.py needs columns of its own
            for it, and only the solvers of that program accept it.
        counts_payments: whether the score is what the bidders pay, and nothing else.
        competitive: whether each supply's score is measured against its offline optimum.
    """

    name: str
    linear = True
    counts_payments = False
    competitive = False

    @property
    def score(self) -> "Objective":
        """The objective that is scored at each supply."""
        return self

    @abstractmethod
    def coefficients(self, types: TypeSpace) -> tuple[Rationals, Rationals]:
        """`[kind]`: what one bidder adds to the score for each unit, and for each 1 she pays."""

    def of_kinds(self, types: TypeSpace, rule: Rationals, paid: Rationals) -> Rationals:
        """`[..., kind]`: what one bidder with these units and payments adds to the score."""
        of_unit, of_payment = self.coefficients(types)
        gained: Rationals = of_unit * rule + of_payment * paid
        return gained

    def can_gain(self, types: TypeSpace) -> bool:
        """Whether any auction scores more than nothing."""
        of_unit, of_payment = self.coefficients(types)
        return bool((types.presence * (of_unit + of_payment * types.paying)).any())

    def combined(self, scores: Rationals, figures: Rationals) -> mpq:
        """The objective, from the scores and the problem's figures at each supply."""
        return mpq(scores @ figures)


class Revenue(Objective):
    """The bidders' expected payments, averaged by the supplies' weights."""

    name = "revenue"
    counts_payments = True

    def coefficients(self, types: TypeSpace) -> tuple[Rationals, Rationals]:
        return 0 * types.values, 0 * types.values + 1


class Welfare(Objective):
    """The expected value of the units to their holders, averaged likewise."""

    name = "welfare"

    def coefficients(self, types: TypeSpace) -> tuple[Rationals, Rationals]:
        return types.values, 0 * types.values


class Ratio(Revenue):
    """The competitive ratio: the least, over the supplies, of revenue over offline revenue."""

    name = "ratio"
    competitive = True

    @property
    def score(self) -> Objective:
        return Revenue()

    def combined(self, scores: Rationals, figures: Rationals) -> mpq:
        return mpq((scores / figures).min())


OBJECTIVES = {x.name: x for x in (Ratio(), Revenue(), Welfare())}
