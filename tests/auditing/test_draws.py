"""A function that draws is refused every time, and one that fixes its seed is not."""

import gc
import os
import random
import secrets
import time
from functools import cache, partial
from itertools import count, cycle
from os import urandom
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import stats

import flowcheck as fc

MARKET = fc.Market(bidders=2, types=[1, 2, 4], weights=[1, 1, 1], supplies=[1, 2])
SHARED = random.Random(0)
HOLDER = SimpleNamespace(rng=np.random.default_rng(0), legacy=np.random.RandomState(0))


def second_price(bids, supply, winner=None):
    winner = bids.index(max(bids)) if winner is None else winner
    units = [supply * (i == winner) for i in range(len(bids))]
    return units, [won * min(bids) for won in units]


def drawing_once(draw, bids, supply):
    """It draws in one profile at one supply, and the outcome never shows it."""
    if (bids, supply) == ([2, 4], 2):
        draw()
    return second_price(bids, supply)


def seeded_later(rng):
    rng.seed(7)
    return rng.random()


DRAWS = {
    "random": random.random,
    "gauss": lambda: random.gauss(0, 1),
    "numpy": np.random.rand,
    "numpy's normal, which keeps every second number": np.random.randn,
    "scipy": stats.uniform.rvs,
    "a global": lambda: SHARED.random(),
    "a closure": random.Random(0).random,
    "an attribute": lambda: HOLDER.rng.integers(2),
    "a legacy attribute": lambda: HOLDER.legacy.rand(),
    "a child": lambda: HOLDER.rng.spawn(1)[0].random(),
    "a new Random": lambda: random.Random().random(),
    "a new Generator": lambda: np.random.default_rng().random(),
    "a new RandomState": lambda: np.random.RandomState().rand(),
    "a new seed": random.seed,
    "secrets": lambda: secrets.randbelow(2**32),
    "secrets after a seed": lambda: (np.random.RandomState(0), secrets.token_bytes()),
    "SystemRandom": random.SystemRandom().random,
    "urandom": lambda: os.urandom(1),
}
SEEDED = {
    "random": lambda: (random.seed(7), random.random())[1],
    "numpy": lambda: (np.random.seed(7), np.random.rand())[1],
    "a global": lambda: seeded_later(SHARED),
    "Random": lambda: random.Random(7).random(),
    "Random, later": lambda: seeded_later(random.Random()),
    "Generator": lambda: np.random.default_rng(7).random(),
    "RandomState": lambda: np.random.RandomState(7).rand(),
    "RandomState, later": lambda: seeded_later(np.random.RandomState()),
    "scipy": lambda: stats.uniform.rvs(random_state=7),
}


@pytest.mark.parametrize("name", DRAWS)
def test_a_draw_is_refused_though_no_outcome_shows_it(name):
    message = r"profile \(2, 4\) at supply 2: the auction draws .* expected units .* fix the seed"
    with pytest.raises(fc.InputError, match=message):
        fc.audit(MARKET, partial(drawing_once, DRAWS[name]))


@pytest.mark.parametrize("name", SEEDED)
def test_a_function_that_fixes_its_seed_is_audited(name):
    def auction(bids, supply):
        coin = int(SEEDED[name]() < 0.5)
        return second_price(bids, supply, coin if bids[0] == bids[1] else None)

    assert all(fc.audit(MARKET, auction).holds.values())


def test_a_generator_that_is_made_on_first_use_is_watched():
    made = cache(lambda: random.Random(0))

    def auction(bids, supply):
        return drawing_once(made().random, bids, supply)

    with pytest.raises(fc.InputError, match="draws random numbers"):
        fc.audit(MARKET, auction)


def test_urandom_is_watched_under_its_imported_name_and_all_is_put_back():
    before = os.urandom, random.Random.seed, dict(vars(random))

    def auction(bids, supply):
        urandom(8)
        return second_price(bids, supply)

    with pytest.raises(fc.InputError, match="draws random numbers"):
        fc.audit(MARKET, auction)
    assert (os.urandom, random.Random.seed, vars(random)) == before
    assert urandom is os.urandom
    assert gc.isenabled()


def test_a_function_with_a_state_is_refused():
    turns = cycle([0, 1])
    calls = count()
    auctions = [
        lambda bids, supply: second_price(bids, supply, next(turns) if bids == [4, 4] else None),
        lambda bids, supply: ([0, 0], [next(calls) > 18, 0]),
        lambda bids, supply: ([0, 0], [time.perf_counter_ns(), 0]),
    ]
    for auction in auctions:
        with pytest.raises(fc.InputError, match=r"another outcome .* keeps a state"):
            fc.audit(MARKET, auction)


def test_the_command_refuses_a_rare_first_price(cli, write):
    fc.save(MARKET, "market.json")
    lines = [
        "import random",
        "def auction(bids, supply):",
        "    units = [supply * (i == bids.index(max(bids))) for i in range(2)]",
        "    price = max(bids) if random.random() < 0.05 else min(bids)",
        "    return units, [won * price for won in units]",
    ]
    write("coins.py", "\n".join(lines))
    ran = cli("audit", "market.json", "coins.py:auction")
    assert (ran.status, ran.out) == (2, "")
    assert "draws random numbers" in ran.err


@pytest.mark.parametrize("draw", [random.random, np.random.random])
def test_a_rare_draw_is_noticed_in_a_process_whose_objects_are_frozen(draw):
    def auction(bids, supply):
        return [0, 0], [int(draw() < 1e-12), 0]

    gc.freeze()
    try:
        with pytest.raises(fc.InputError, match="draws random numbers"):
            fc.audit(fc.Market(bidders=2, weights=[1, 1]), auction)
    finally:
        gc.unfreeze()
