"""Dask arrays and memory maps give the in-memory answer."""

import threading
import tracemalloc

import dask.array as da
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster, SchedulerPlugin

import dro
from dro.routes.balls import streamed as streamed_route
from tests.oracles import BALLS

SAMPLE = np.random.default_rng(5).lognormal(size=300_000)
OBJECTIVES = [dro.Mean(), dro.Exceedance(8), dro.VaR(0.99), dro.CVaR(0.99)]


def assert_same(streamed, in_memory):
    for ours, theirs in zip(streamed, in_memory, strict=True):
        assert ours.value == pytest.approx(theirs.value, rel=1e-10, abs=1e-14)
    assert streamed.baseline == pytest.approx(in_memory.baseline, rel=1e-10)


@pytest.fixture(scope="module")
def mapped(tmp_path_factory):
    path = tmp_path_factory.mktemp("maps") / "losses.npy"
    np.save(path, SAMPLE)
    return np.load(path, mmap_mode="r")


@pytest.fixture
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.parametrize("name", ["kl", "likelihood", "chi-square", "total variation"])
@pytest.mark.parametrize("objective", OBJECTIVES, ids=repr)
def test_memory_maps_and_dask_arrays(name, objective, mapped):
    expected = dro.robust_bound(objective, BALLS[name](SAMPLE, 0.02))
    for values in (mapped, da.from_array(SAMPLE, chunks=110_000)):
        result = dro.robust_bound(objective, BALLS[name](values, 0.02))
        assert_same(result, expected)
        assert result.verify()
        weights = result.upper.distribution.probs
        assert not isinstance(weights, np.ndarray)
        loaded = dro.Discrete(SAMPLE, np.asarray(weights))
        assert objective.evaluate(loaded) == pytest.approx(expected.upper.value, rel=1e-7)


@pytest.mark.parametrize("size", [7, 5000])
@pytest.mark.parametrize("radius", [0, 0.1, 30])
def test_probabilities_columns_functions_and_float32(size, radius):
    rng = np.random.default_rng(size)
    values, weights = rng.lognormal(size=(size, 2)).astype("float32"), rng.integers(0, 4, size)
    lazy = dro.Discrete.from_weights(
        da.from_array(values, chunks=(size // 2, 1)), da.from_array(weights, chunks=size)
    )
    model = dro.Discrete.from_weights(values, weights)
    for objective in (
        dro.Mean(lambda x: x[:, 0] - x[:, 1]),
        dro.VaR(0.8),
        dro.CVaR(0.8, loss=values[:, 1]),
    ):
        for ball in (dro.KLBall, dro.HellingerBall):
            radius = min(radius, 1.5) if ball is dro.HellingerBall else radius
            result = dro.robust_bound(objective, ball(lazy, radius))
            assert_same(result, dro.robust_bound(objective, ball(model, radius)))
            assert result.verify()


def test_a_tail_too_large_to_gather_is_streamed_too(mapped, monkeypatch):
    expected = dro.robust_bound(dro.CVaR(0.95), dro.KLBall(SAMPLE, 0.002))
    monkeypatch.setattr(streamed_route, "TAIL_LIMIT", 12_000)
    result = dro.robust_bound(dro.CVaR(0.95), dro.KLBall(mapped, 0.002))
    assert result.verify()
    for ours, theirs in zip(result, expected, strict=True):
        assert ours.value == pytest.approx(theirs.value, abs=1e-9 * np.ptp(SAMPLE))


def test_a_memory_map_is_never_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr("dro.solvers.blocks.cores", lambda: 2)  # each has its working space
    values = np.lib.format.open_memmap(tmp_path / "big.npy", "w+", "float32", (6_000_000,))
    values[:] = np.resize(SAMPLE, len(values))
    tracemalloc.start()
    result = dro.robust_bound(dro.Mean(), dro.KLBall(values, 0.1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * len(values) / 2
    expected = dro.robust_bound(dro.Mean(), dro.KLBall(SAMPLE.astype("float32"), 0.1))
    assert_same(result, expected)


def test_a_cluster_agrees_also_when_a_worker_is_lost_midway(client):
    values = da.random.default_rng(1).lognormal(size=400_000, chunks=100_000)
    local = values.compute()
    for objective in OBJECTIVES:
        result = dro.robust_bound(objective, dro.KLBall(values, 0.02))
        assert_same(result, dro.robust_bound(objective, dro.KLBall(local, 0.02)))

    midway, victim = threading.Event(), next(iter(client.cluster.workers.values()))

    class Watch(SchedulerPlugin):
        finished = 0

        def transition(self, key, start, finish, *args, **kwargs):
            self.finished += finish == "memory"
            if self.finished == 14:
                midway.set()

    def kill():
        midway.wait(60)
        victim.process.process._process.kill()

    pid = victim.pid
    client.cluster.scheduler.add_plugin(Watch())
    killer = threading.Thread(target=kill)
    killer.start()
    result = dro.robust_bound(dro.Mean(), dro.KLBall(values, 0.02))
    assert midway.is_set()
    killer.join()
    assert_same(result, dro.robust_bound(dro.Mean(), dro.KLBall(local, 0.02)))
    assert victim.pid != pid


def test_bad_streams_are_named(mapped):
    lazy = da.from_array(np.array([1.0, np.nan, 2.0]), chunks=2)
    with pytest.raises(dro.InputError, match="finite"):
        dro.robust_bound(dro.Mean(), dro.KLBall(lazy, 0.1))
    with pytest.raises(dro.InputError, match="compute_chunk_sizes"):
        dro.KLBall(lazy[lazy > 0], 0.1)
    with pytest.raises(dro.InputError, match="sum to 1"):
        dro.Discrete(lazy, [1, 1, 1])
    for objective, ambiguity in [
        (dro.Mean(), dro.KLBall(mapped, 0.1) & dro.Moments(mean=1.6)),
        (dro.Distortion(np.sqrt), dro.KLBall(mapped, 0.1)),
    ]:
        with pytest.raises(dro.UnsupportedError, match="in memory"):
            dro.robust_bound(objective, ambiguity)


@pytest.mark.parametrize("size", [50, 100_000])
def test_a_book_equals_one_call_for_each_loss(size):
    claims = SAMPLE[:size]
    table = pd.DataFrame({f"xs {a}": np.clip(claims - a, 0, 5) for a in (0.5, 1, 2)})
    ball = dro.KLBall(claims, 0.05)
    book = dro.bound_each(dro.Mean() + 0.5 * dro.CVaR(0.8), ball, table)
    for name, column in table.items():
        single = dro.robust_bound(dro.Mean(column) + 0.5 * dro.CVaR(0.8, column), ball)
        assert book.to_frame().loc[name].tolist() == [
            single.lower.value,
            single.baseline,
            single.upper.value,
        ]
        assert book[name].verify()
    with pytest.raises(dro.InputError, match="'short'"):
        dro.bound_each(dro.Mean(), ball, {"whole": claims, "short": claims[:3]})
    with pytest.raises(dro.InputError, match="without a loss"):
        dro.bound_each(dro.Mean(claims), ball, table)
