"""Running on a Dask cluster."""

import socket
import threading
import time

import joblib
import pandas as pd
import psutil
import pytest
from distributed import Client, LocalCluster

import slpirs
from slpirs.commands.cli import main
from slpirs.simulation.running import workers

from ...helpers import SMALL
from .test_workers import SENT, UNSENDABLE, check, lab  # noqa: F401 (lab is a fixture)

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, processes=True, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


def test_the_command_runs_on_a_cluster(client, tmp_path):
    words = ["05", "--trials", "4", "--out", str(tmp_path), "--scheduler", client.scheduler.address]
    assert main(["reproduce", *words]) == 0
    there = pd.read_csv(tmp_path / "data/fig4_convergence.csv").groupby("scheme")["f"].last()
    schemes = there.index.tolist()
    here = slpirs.simulate(slpirs.Scenario(), "16-QAM", schemes, -55, 4, jobs=1, keep_history=True)
    assert there.values == pytest.approx(here["history"].mean("trial").values[:, -1], rel=1e-5)
    assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 4


def test_joblib_can_be_pointed_at_the_cluster(client):
    with joblib.parallel_config(backend="dask"):
        there = slpirs.simulate(SMALL, "8psk", "zf", trials=6, jobs=2)
    assert there.identical(slpirs.simulate(SMALL, "8psk", "zf", trials=6, jobs=1))


@pytest.mark.parametrize("case", SENT + UNSENDABLE)
def test_the_cluster_runs_the_code_that_the_caller_holds(client, case, lab):  # noqa: F811
    assert bool(check(case, lab, scheduler=client)) == (case in UNSENDABLE)


def test_losing_a_worker_midway_changes_nothing(client, tmp_path):
    def slow(channel, symbols, constellation, power, rng):
        (tmp_path / f"{rng.integers(10**9)}.begun").touch()
        time.sleep(0.05)
        return slpirs.solve(channel, symbols, constellation, power)

    victim = next(iter(client.run(lambda: psutil.Process().pid).values()))
    begun = []

    def kill_midway():
        deadline = time.time() + 120
        while len(list(tmp_path.glob("*.begun"))) < 10 and time.time() < deadline:
            time.sleep(0.01)
        psutil.Process(victim).kill()
        begun.extend(tmp_path.glob("*.begun"))

    (killer := threading.Thread(target=kill_midway)).start()
    there = slpirs.simulate(
        SMALL, "16qam", ["olb-irs", slow], -50, 40, scheduler=client.scheduler.address
    )
    killer.join()
    assert 10 <= len(begun) < 40
    assert there.identical(slpirs.simulate(SMALL, "16qam", ["olb-irs", slow], -50, 40, jobs=1))


def test_an_unreachable_scheduler_is_named(monkeypatch):
    monkeypatch.setattr(workers, "CONNECT_SECONDS", 0.3)
    with (
        socket.socket() as unused,
        pytest.raises(ValueError, match="cannot reach a Dask scheduler"),
    ):
        unused.bind(("127.0.0.1", 0))  # ours, and not listening
        slpirs.simulate(SMALL, "8psk", "zf", scheduler=f"tcp://127.0.0.1:{unused.getsockname()[1]}")
