"""A warning reaches a Python user once, from her own call; the command prints it instead."""

import warnings

import pytest

import flowcheck as fc

SKEWED = [1] * 50 + [2] * 50 + [1000]
LOSS = "rounding loses"


def warnings_of(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call()
    return caught


@pytest.fixture
def log(tmp_path):
    path = tmp_path / "bids.csv"
    path.write_text("bid\n" + "".join(f"{bid}\n" for bid in SKEWED))
    return path


def test_each_way_from_a_log_warns_once_at_the_users_line(log):
    prior = fc.load_prior(log, quantiles=2)
    calls = [
        lambda: fc.load_prior(log, quantiles=2),
        lambda: fc.Market.from_log(log, quantiles=2, bidders=2),
        lambda: fc.Market(prior=prior, bidders=2),
        lambda: fc.design(prior, bidders=2, objective="revenue"),
    ]
    for call in calls:
        (caught,) = warnings_of(call)
        assert LOSS in str(caught.message)
        assert caught.filename == __file__


def test_a_note_that_is_no_warning_stays_a_note(log):
    assert fc.load_prior(log).notes
    assert warnings_of(lambda: fc.load_prior(log)) == []


def test_a_sale_warns_where_rounding_bids_down_is_not_truthful():
    keys = {"bidders": 2, "types": [10, 20], "weights": [1, 1], "allocation": [["1/4", "3/4"]]}
    auction = fc.extract(fc.Instance(**keys, payments=[["5/2", "15/2"]]))
    with pytest.warns(UserWarning, match="rounding bids down is not truthful"):
        auction.start([19, 12], seed=1)


def test_the_command_prints_a_warning_and_raises_none(log, cli):
    arguments = ["design", log, "--quantiles", 2, "--bidders", 2, "--objective", "revenue"]
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        ran = cli(*arguments)
    assert ran.err.count(LOSS) == 1
