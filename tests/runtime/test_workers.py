"""Workers beside other threads, and workers that die."""

import importlib.util
import json
import multiprocessing
import os
import signal
import subprocess
import sys
import textwrap
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from contextlib import closing
from functools import partial

import psutil
import pytest

import flowcheck as fc
from flowcheck.checking.batch import run_each
from flowcheck.runtime.isolation import (
    Pool,
    TimeLimitError,
    WorkerDiedError,
    interruptible,
    isolated,
    limited,
)
from tests.support import GALLERY, gallery

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="only Linux forks")

PRELUDE = """
import os, signal, sys, threading, time
import flowcheck as fc
forks = []
os.register_at_fork(before=lambda: forks.append(len(os.listdir("/proc/self/task"))))
rule = fc.Instance(bidders=2, weights=[1, 1], allocation=[["1/4", "3/4"]])
"""
A_THREAD = "threading.Thread(target=time.sleep, args=[999], daemon=True).start()\n"
A_NATIVE_THREAD = """
import ctypes
libc = ctypes.CDLL(None)
libc.pthread_create(ctypes.byref(ctypes.c_ulong()), None, libc.pause, None)
"""


@pytest.fixture
def script(write):
    """Start a script that has no `__main__` guard, with warnings as errors."""

    def start(*parts):
        path = write("script.py", PRELUDE + "".join(map(textwrap.dedent, parts)))
        settings = {"OPENBLAS_NUM_THREADS": "1", "PYTHONPATH": str(GALLERY.parent)}
        return psutil.Popen(
            [sys.executable, "-W", "error", path],
            env=os.environ | settings,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
        )

    return start


@pytest.fixture
def beside_a_thread():
    done = threading.Event()
    threading.Thread(target=done.wait).start()
    yield
    done.set()


@pytest.mark.parametrize(
    ("company", "forks"), [("", "[1, 1]"), (A_THREAD, "[]"), (A_NATIVE_THREAD, "[]")]
)
def test_only_a_lone_thread_forks(script, company, forks):
    work = """
    print(fc.check(rule, time_limit=60).verdict, *fc.compare(rule, ["succinct"]).verdicts, forks)
    """
    assert script(company, work).communicate(timeout=120) == (f"feasible feasible {forks}\n", "")


def test_an_import_in_another_thread_does_not_hang_the_worker(script):
    work = """
    import _imp
    class Stall:
        def find_spec(self, name, *_):
            if name == "highspy" and threading.current_thread().name == "other":
                _imp.release_lock()  # the global one; that of the module stays held
                importing.set()
                time.sleep(999)
    importing = threading.Event()
    sys.meta_path.insert(0, Stall())
    threading.Thread(target=__import__, args=["highspy"], name="other", daemon=True).start()
    importing.wait()
    print(fc.check(rule, "oracle", time_limit=60).verdict, flush=True)
    os._exit(0)
    """
    assert script(work).communicate(timeout=120) == ("feasible\n", "")


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGKILL])
def test_beside_a_thread_a_worker_shows_progress_and_follows_its_parent(script, stop):
    work = """
    from flowcheck.runtime.isolation import interruptible
    from flowcheck.runtime.progress import track
    with fc.show_progress():
        interruptible(lambda: [time.sleep(0.1) for _ in track(range(9999), "dozing", "naps")])
    """
    with script(A_THREAD, work) as process:
        assert "dozing" in process.stderr.read(20)
        (worker,) = process.children()
        process.send_signal(stop)
        process.communicate(timeout=30)
    _, left = psutil.wait_procs([worker], timeout=0.5)
    assert all(child.status() == psutil.STATUS_ZOMBIE for child in left)


@pytest.mark.usefixtures("beside_a_thread")
def test_a_thread_keeps_its_worker_until_a_limit_ends_it(tmp_path, monkeypatch):
    first = limited(os.getpid, 60)
    monkeypatch.chdir(tmp_path)
    assert limited(lambda: (os.getpid(), os.path.realpath(".")), 60) == (first, str(tmp_path))
    with pytest.raises(TimeLimitError):
        limited(signal.pause, 0.05)
    assert not psutil.pid_exists(first)
    assert limited(os.getpid, 60) not in (first, os.getpid())


@pytest.mark.usefixtures("beside_a_thread")
def test_a_worker_imports_nothing_from_the_working_folder(tmp_path, monkeypatch):
    for name in "signal", "sitecustomize", "cloudpickle", "stray":
        (tmp_path / f"{name}.py").write_text("raise SystemExit(7)")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("PYTHONPATH", ".")
    monkeypatch.setattr(sys, "path", ["", *sys.path])
    assert isolated(partial(importlib.util.find_spec, "stray")) is None


@pytest.mark.usefixtures("beside_a_thread")
def test_a_job_that_cannot_be_sent_runs_here():
    lock = threading.Lock()
    assert interruptible(lambda: (lock.locked(), os.getpid())) == (False, os.getpid())


def test_methods_that_hang_or_crash_do_not_hold_up_the_rest(script):
    work = f"""
    from dataclasses import replace
    from flowcheck.cli import execute
    from flowcheck.checking.methods import METHODS
    METHODS["lp"] = replace(METHODS["lp"], solve=lambda _: signal.pause())
    METHODS["oracle"] = replace(METHODS["oracle"], solve=lambda _: 1 / 0)
    path = {str(GALLERY / "needs-deferral.json")!r}
    sys.exit(execute(["compare", path, "--time-limit", "2", "--json"]))
    """
    with script(work) as process:
        trials = json.loads(process.communicate(timeout=120)[0])["methods"]
    verdicts = {trial["method"]: trial["verdict"] for trial in trials}
    assert process.returncode == 4
    assert [verdicts[x] for x in ("lp", "oracle", "succinct")] == [
        "undecided",
        "failed",
        "feasible",
    ]


def test_a_killed_worker_fails_only_its_own_file(slow):
    files = [slow, *(GALLERY / f"{name}.json" for name in ("batches", "one-bidder", "null-type"))]
    command = ["check", *files, "--method", "maxflow", "--jobs", "2", "--json"]
    with psutil.Popen(
        [sys.executable, "-m", "flowcheck", *command],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
    ) as process:
        while not (busy := [x for x in process.children() if x.cpu_times().user > 1]):
            assert process.poll() is None
            time.sleep(0.02)
        busy[0].kill()
        out, err = process.communicate(timeout=120)
    assert ["verdict" in json.loads(line) for line in out.splitlines()] == [False, True, True, True]
    assert err.startswith(f"error: {slow}: the worker process was killed by signal 9")
    assert (process.returncode, "Traceback" in err) == (4, False)


def done_or_killed(rule):
    if rule.name == "killer":
        os.kill(os.getpid(), signal.SIGKILL)
    return "done"


def assert_only_the_killer_fails(executor):
    good = gallery("one-bidder")
    killer = fc.Instance(bidders=1, weights=[1], allocation=[[0]], name="killer")
    found = [value for _, value in run_each(done_or_killed, [good, killer, good, good], executor)]
    assert [found[0], *found[2:]] == ["done"] * 3
    assert isinstance(found[1], WorkerDiedError)
    assert str(found[1]).startswith("rules[1]: ")


def test_our_pool_replaces_a_dead_worker():
    with closing(Pool(1)) as pool:
        assert_only_the_killer_fails(pool)


def test_the_rules_of_a_broken_pool_are_checked_apart():
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert_only_the_killer_fails(pool)


def test_dask_blames_only_the_rule_that_kills_its_workers():
    from distributed import Client, LocalCluster

    scheduler = {"dashboard_address": "127.0.0.1:0", "allowed_failures": 0}
    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_kwargs": scheduler}
    with (
        LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        assert_only_the_killer_fails(client.get_executor(pure=False))
