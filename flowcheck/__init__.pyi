"""The public names."""

from .auctions.extraction import extract
from .auctions.lotteries import LotteryMechanism
from .auctions.mechanism import Mechanism
from .auctions.payments import Payments, payments
from .auditing.audits import audit
from .auditing.result import Audit
from .checking.batch import Outcome, check_many
from .checking.checking import check, verify
from .checking.comparison import Comparison, compare
from .checking.graphs import flow_network
from .checking.result import InfeasibleError, Result
from .cvx.solving import solve
from .cvx.variables import RuleVariable
from .evaluation.comparison import Holdout, Replay, replay
from .evaluation.reserves import Benchmark
from .evaluation.simulation import Simulation, simulate
from .files.certificates import load_certificate
from .files.instances import load
from .files.logs.priors import load_prior
from .files.markets import load_market
from .generation import generate
from .model.certificate import Certificate, Entry, Verdict
from .model.errors import (
    FlowcheckError,
    InputError,
    InternalError,
    LimitError,
    UndecidedError,
)
from .model.instance import Instance
from .model.market import Market
from .model.prior import Prior
from .model.table import Table
from .optimal.designs import design, offline_optimum
from .optimal.result import Design
from .pictures.design import draw_design
from .pictures.network import draw_network
from .pictures.revenue import draw_revenue
from .pictures.rule import draw_rule
from .proof_checker import Proof
from .runtime.progress import show_progress
from .saving import save
from .selling.sale import Sale
from .selling.storage import load_mechanism, load_sale, open_sale

__version__: str
__all__ = [
    "Audit",
    "Benchmark",
    "Certificate",
    "Comparison",
    "Design",
    "Entry",
    "FlowcheckError",
    "Holdout",
    "InfeasibleError",
    "InputError",
    "Instance",
    "InternalError",
    "LimitError",
    "LotteryMechanism",
    "Market",
    "Mechanism",
    "Outcome",
    "Payments",
    "Prior",
    "Proof",
    "Replay",
    "Result",
    "RuleVariable",
    "Sale",
    "Simulation",
    "Table",
    "UndecidedError",
    "Verdict",
    "audit",
    "check",
    "check_many",
    "compare",
    "design",
    "draw_design",
    "draw_network",
    "draw_revenue",
    "draw_rule",
    "extract",
    "flow_network",
    "generate",
    "load",
    "load_certificate",
    "load_market",
    "load_mechanism",
    "load_prior",
    "load_sale",
    "offline_optimum",
    "open_sale",
    "payments",
    "replay",
    "save",
    "show_progress",
    "simulate",
    "solve",
    "verify",
]
