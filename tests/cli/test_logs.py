"""The log options, and the error for an option that is given twice."""

import pytest

from flowcheck.cli import flowcheck as commands

MARKET = ("--bidders", 2, "--budget", 1000, "--supply", 1, "--json")


def test_the_options_reach_the_prior(cli, write):
    log = write("log.csv", "a,10,100,7\nb,1,5,3\nb,2,40,3\nc,3,90,7\nd,1,99,9\n")
    options = ["--column", 3, "--per", 2, "--top-per", 1, "--counts", "none", "--quantiles", 3]
    ran = cli("design", log, *options, "--where", "4=7", "--where", "4=3", *MARKET)
    assert ran.objects[0]["revenue"] == ["20"]
    assert "warning" not in ran.err


def test_a_log_with_too_many_values_gets_quantiles(cli, write):
    ran = cli("design", write("log.csv", "\n".join(map(str, range(5000)))), *MARKET)
    assert ran.status == 0
    assert "5,000 values are too many, so --quantiles" in ran.err


def test_the_options_need_a_log(cli):
    ran = cli("design", "--weights", "1,1", "--top-per", "a", *MARKET)
    assert (ran.status, "no log of bids for --top-per" in ran.err) == (2, True)


@pytest.mark.parametrize("name", commands.commands)
def test_an_option_given_twice(cli, name):
    single = (x for x in commands.commands[name].params if x.param_type_name == "option")
    flag = next(max(x.opts, key=len) for x in single if not x.is_flag and not x.multiple)
    ran = cli(name, flag, "1", f"{flag}=2", "--help")
    assert (ran.status, ran.err) == (2, f"error: {flag} was given 2 times; give it once\n")


def test_flags_given_twice(cli):
    assert "--long/--wide was given 2 times" in cli("convert", "--long", "--wide", "-h").err
    assert not cli("check", "--json", "--json", "-h").err
