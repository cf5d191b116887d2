"""Time limits, interrupts, executors and start-up."""

import multiprocessing
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import psutil
import pytest

import flowcheck as fc
from tests.support import GALLERY, gallery

COMMAND = [sys.executable, "-m", "flowcheck"]
RULES = [
    gallery("needs-deferral"),
    GALLERY / "over-allocated.json",
    "nowhere.json",
    GALLERY / "ad-slots.csv",
]


def test_a_time_limit_gives_undecided(slow, cli, tmp_path):
    result = fc.check(fc.load(slow), "maxflow", time_limit=0.2)
    assert (result.verdict, result.certificate) == ("undecided", None)
    ran = cli(
        "check", slow, "--method", "maxflow", "--time-limit", 0.2, "--certificate", "c", "--json"
    )
    assert (ran.status, ran.objects[0]["verdict"]) == (3, "undecided")
    assert not list(tmp_path.iterdir())
    assert not multiprocessing.active_children()
    assert fc.check(gallery("over-allocated"), load=True, time_limit=60).load == pytest.approx(1.2)


@pytest.mark.skipif(sys.platform != "linux", reason="elsewhere, solvers run in the main process")
@pytest.mark.parametrize(
    ("stop", "options", "status"),
    [
        (signal.SIGINT, [], 130),
        (signal.SIGINT, ["--jobs", "2"], 130),
        (signal.SIGTERM, ["--time-limit", "99"], 143),
        (signal.SIGKILL, ["--jobs", "2"], -9),
    ],
)
def test_stopping_leaves_no_file_and_no_process(slow, tmp_path, stop, options, status):
    (other := tmp_path.parent / f"{tmp_path.name}.json").write_bytes(slow.read_bytes())
    command = [
        *COMMAND,
        "check",
        slow,
        other,
        "--method",
        "maxflow",
        "--certificate",
        tmp_path,
        *options,
    ]
    with psutil.Popen(command, stderr=subprocess.PIPE, text=True) as process:
        while not process.children():
            assert process.poll() is None
            time.sleep(0.02)
        time.sleep(0.3)
        children = process.children(recursive=True)
        process.send_signal(stop)
        assert "Traceback" not in process.communicate(timeout=30)[1]
    assert process.returncode == status
    _, left = psutil.wait_procs(children, timeout=2)
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)
    assert not list(tmp_path.iterdir())


def assert_checks_many(executor):
    outcomes = list(fc.check_many(RULES, executor=executor, time_limit=60))
    verdicts = [x.result.verdict if x.error is None else type(x.error) for x in outcomes]
    assert verdicts == ["feasible", "infeasible", fc.InputError, "feasible"]
    assert fc.verify(RULES[0], outcomes[0].result.certificate)


@pytest.mark.parametrize(
    "pool",
    [
        ThreadPoolExecutor,
        partial(ProcessPoolExecutor, mp_context=multiprocessing.get_context("spawn")),
    ],
)
def test_any_executor(pool):
    assert_checks_many(None)
    with pool(2) as executor:
        assert_checks_many(executor)


def test_dask_on_loopback(cli):
    from distributed import Client, LocalCluster

    options = {"host": "127.0.0.1", "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"}}
    with (
        LocalCluster(
            n_workers=1, threads_per_worker=1, dashboard_address=None, **options
        ) as cluster,
        Client(cluster) as client,
    ):
        assert_checks_many(client.get_executor())
        ran = cli("check", *RULES[1:], "--dask", cluster.scheduler_address, "--json")
    assert [x.get("verdict") for x in ran.objects] == ["infeasible", None, "feasible"]
    alone = subprocess.run(
        [*COMMAND, "check", RULES[1], "--dask", "local"], capture_output=True, text=True
    )
    assert (alone.returncode, alone.stderr) == (1, "")


def test_a_command_imports_only_what_it_needs(tmp_path):
    def imported(*arguments):
        command = [sys.executable, "-X", "importtime", *COMMAND[1:], *arguments]
        log = subprocess.run(command, capture_output=True, text=True, check=True).stderr
        heavy = {
            "ortools",
            "networkx",
            "scipy",
            "highspy",
            "matplotlib",
            "pandas",
            "openpyxl",
            "pyarrow",
            "charset_normalizer",
            "dateutil",
        }
        return heavy & {line.split()[-1] for line in log.splitlines()}

    rule, proof = tmp_path / "rule.json", tmp_path / "proof.json"
    fc.save(fc.generate(), rule)
    assert imported("check", rule, "--certificate", proof) == {"ortools"}
    assert imported("verify", rule, proof) == set()


@pytest.mark.skipif(sys.platform != "linux", reason="the cap is measured through /proc")
@pytest.mark.parametrize("mebibytes", [100, 400])
def test_running_out_of_memory_is_a_clear_refusal(write, mebibytes):
    rows = (f"2,{i // 1000},1,{i % 1000 + 1},0.5\n" for i in range(1_000_000))
    path = write("big.csv", "bidders,type,weight,supply,allocation\n" + "".join(rows))
    script = (
        "import psutil, resource, flowcheck.cli, flowcheck.__main__;"
        f"cap = psutil.Process().memory_info().vms + {mebibytes} * 2**20;"
        "resource.setrlimit(resource.RLIMIT_AS, (cap, cap)); flowcheck.__main__.main()"
    )
    command = [sys.executable, "-c", script, "check", path]
    ran = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (ran.returncode, ran.stderr) == (
        2,
        f"error: {path}: there is not enough memory for it\n",
    )


def test_a_crash_at_start_up_does_not_exit_1():
    script = "import sys; sys.modules['numpy'] = None; from flowcheck.__main__ import main; main()"
    assert subprocess.run([sys.executable, "-c", script], capture_output=True).returncode == 4


@pytest.mark.skipif(not hasattr(os, "mkfifo"), reason="it needs a named pipe")
def test_the_time_limit_covers_a_stalled_pipe(cli):
    os.mkfifo("pipe")
    assert cli("check", "pipe", "--time-limit", 0.1).status == 3


def test_oracle_beside_the_user_s_own_threaded_highs():
    script = (
        "import highspy, flowcheck as fc;"
        "own = highspy.Highs(); own.setOptionValue('threads', 4); own.addVar(0, 1); own.run();"
        "rule = fc.generate(types=20, supplies=20);"
        "assert fc.check(rule, 'oracle', time_limit=60) and fc.check(rule, 'oracle')"
    )
    assert subprocess.run([sys.executable, "-c", script], timeout=200).returncode == 0
