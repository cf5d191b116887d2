"""Exact, certified feasibility of interim auction rules as supply grows.

>>> import flowcheck as fc
>>> rule = fc.Instance(bidders=2, probabilities=[0.5, 0.5], allocation=[[0, 0], [0.5, 1.5]])
>>> fc.check(rule).verdict
'feasible'
"""

from flowcheck.decision.batch import Outcome, check_many
from flowcheck.decision.checking import check, verify
from flowcheck.decision.comparison import Comparison, compare
from flowcheck.decision.graphs import flow_network
from flowcheck.decision.result import InfeasibleError, Result
from flowcheck.files.certificates import load_certificate
from flowcheck.files.instances import load
from flowcheck.files.priors import load_prior
from flowcheck.generation import generate
from flowcheck.mechanisms.base import Mechanism
from flowcheck.mechanisms.extraction import extract, load_mechanism
from flowcheck.mechanisms.incentives import Payments, payments
from flowcheck.mechanisms.lottery import LotteryMechanism
from flowcheck.mechanisms.simulation import Simulation, simulate
from flowcheck.model.certificate import Certificate, Entry, Verdict
from flowcheck.model.errors import (
    FlowcheckError,
    InputError,
    InternalError,
    LimitError,
    UndecidedError,
)
from flowcheck.model.instance import Instance
from flowcheck.model.table import Table
from flowcheck.pictures.network import draw_network
from flowcheck.pictures.revenue import draw_revenue
from flowcheck.pictures.rule import draw_rule
from flowcheck.revenue.designs import Design, design, offline_optimum
from flowcheck.runtime.progress import show_progress
from flowcheck.saving import save

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "Comparison",
    "Design",
    "Entry",
    "FlowcheckError",
    "InfeasibleError",
    "InputError",
    "Instance",
    "InternalError",
    "LimitError",
    "LotteryMechanism",
    "Mechanism",
    "Outcome",
    "Payments",
    "Result",
    "Simulation",
    "Table",
    "UndecidedError",
    "Verdict",
    "check",
    "check_many",
    "compare",
    "design",
    "draw_network",
    "draw_revenue",
    "draw_rule",
    "extract",
    "flow_network",
    "generate",
    "load",
    "load_certificate",
    "load_mechanism",
    "load_prior",
    "offline_optimum",
    "payments",
    "save",
    "show_progress",
    "simulate",
    "verify",
]
