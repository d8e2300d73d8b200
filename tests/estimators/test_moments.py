"""Fitting from chunks and from Dask collections."""

import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.model_selection import PredefinedSplit

from egflow import ElasticGradientRegressor, ElasticGradientRegressorCV
from egflow.estimators import FoldMoments
from tests.estimators.data import assert_close, make_data

X, y = make_data(n=503, p=12)
WEIGHTS = np.arange(len(y)) % 4 / 2
IN_TURN = PredefinedSplit(np.arange(len(y)) % 5)
NAMES = list("abcdefghijkl")


def assert_same_fit(model, expected):
    assert_close(model.cv_curves_.losses, expected.cv_curves_.losses)
    assert_close(model.coef_, expected.coef_)
    assert model.intercept_ == pytest.approx(expected.intercept_)


def in_chunks(X, y, cuts, **columns):
    moments = FoldMoments()
    for rows in np.split(np.arange(len(y)), cuts):
        moments.add(X[rows], y[rows], **{name: part[rows] for name, part in columns.items()})
    return moments


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
@pytest.mark.parametrize("cuts", [[], [1, 3, 3, 200], range(7, 500, 37)])
def test_chunks_give_the_fit_in_memory_wherever_they_are_cut(cuts, form):
    moments = in_chunks(form(X), y, cuts, sample_weight=WEIGHTS)
    assert moments.n_rows == len(y)
    expected = ElasticGradientRegressorCV(cv=IN_TURN).fit(X, y, WEIGHTS)
    assert_same_fit(ElasticGradientRegressorCV().fit_moments(moments), expected)
    single = ElasticGradientRegressor(t=0.5)
    assert_close(single.fit_moments(moments).coef_, single.fit(X, y, WEIGHTS).coef_)


def test_folds_of_ones_own():
    folds = np.random.default_rng(0).integers(5, size=len(y))
    model = ElasticGradientRegressorCV().fit_moments(in_chunks(X, y, [12, 301], folds=folds))
    assert_same_fit(model, ElasticGradientRegressorCV(cv=PredefinedSplit(folds)).fit(X, y))


def test_a_large_offset_costs_no_digits_and_a_constant_stays_constant():
    rounded = np.column_stack([np.round(X * 2**6) / 2**6, np.full(len(y), 0.1)])
    shifted = rounded + 1e12 * (np.arange(13) == 0)
    near, far = (
        ElasticGradientRegressor(0.0).fit_moments(in_chunks(part, y, range(9, 500, 9)))
        for part in (rounded, shifted)
    )
    assert_close(far.coef_, near.coef_, 1e-12)
    assert far.coef_[-1] == 0


def test_rows_beyond_one_block():
    X, y = make_data(n=30_000)
    expected = np.linalg.lstsq(np.column_stack([X, np.ones(len(y))]), y)[0]
    assert_close(ElasticGradientRegressor().fit(X, y).coef_, expected[:-1])


def test_a_refused_chunk_changes_nothing():
    frame = pd.DataFrame(X, columns=NAMES)
    moments = FoldMoments().add(frame, y)
    for arguments, options, message in [
        ((frame.iloc[:, 1:], y), {}, "11 columns"),
        ((frame.iloc[:, ::-1], y), {}, "column 'l' where earlier chunks had 'a'"),
        ((frame.where(frame < 20), y), {}, "X contains NaN"),
        ((frame, y[1:]), {}, "y has length"),
        ((frame, y), {"folds": np.full(len(y), 5)}, "from 0 to 4"),
    ]:
        with pytest.raises(ValueError, match=message):
            moments.add(*arguments, **options)
    model = ElasticGradientRegressorCV(always_include=["l"]).fit_moments(moments)
    assert_same_fit(model, ElasticGradientRegressorCV(cv=IN_TURN, always_include=[11]).fit(X, y))
    assert list(model.feature_names_in_) == NAMES


def test_what_moments_cannot_do():
    with pytest.raises(ValueError, match="with some rows"):
        ElasticGradientRegressorCV().fit_moments(FoldMoments())
    with pytest.raises(ValueError, match="two folds"):
        ElasticGradientRegressorCV().fit_moments(FoldMoments(1).add(X, y))
    with pytest.raises(ValueError, match="squared loss"):
        ElasticGradientRegressor(loss="huber").fit_moments(FoldMoments().add(X, y))
    with pytest.raises(ValueError, match="cannot merge"):
        FoldMoments(2).merge(FoldMoments(3))


@pytest.fixture(scope="module")
def client():
    """Two worker processes on loopback."""
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        distributed.LocalCluster(n_workers=2, scheduler_kwargs=scheduler, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


class TestOnACluster:
    def test_an_array(self, client):
        import dask.array as da

        lazy = da.from_array(X, chunks=(23, 5))
        model = ElasticGradientRegressorCV().fit(lazy, da.from_array(y, chunks=100), WEIGHTS)
        assert_same_fit(model, ElasticGradientRegressorCV(cv=IN_TURN).fit(X, y, WEIGHTS))
        assert_close(model.predict(lazy).compute(), model.predict(X))

    def test_a_data_frame_is_read_once_and_by_the_workers(self, client, tmp_path):
        import dask.dataframe as dd

        frame = pd.DataFrame(X, columns=NAMES).assign(y=y, row=np.arange(len(y)))

        def read(start):
            import distributed

            distributed.get_worker()
            (tmp_path / str(start)).touch(exist_ok=False)
            return frame.iloc[start : start + 101]

        lazy = dd.from_map(read, range(0, len(y), 101), meta=frame.iloc[:0])
        lazy = lazy[(lazy.row < 101) | (lazy.row >= 210)]  # leaves one partition empty
        model = ElasticGradientRegressorCV().fit(lazy[NAMES], lazy["y"])
        kept = frame.drop(index=range(101, 210))
        expected = ElasticGradientRegressorCV(cv=PredefinedSplit(np.arange(len(kept)) % 5))
        assert_same_fit(model, expected.fit(kept[NAMES], kept["y"]))
        assert list(model.feature_names_in_) == NAMES
        lazy = dd.from_pandas(kept[NAMES], npartitions=3)
        assert_close(model.predict(lazy).compute(), expected.predict(kept[NAMES]))

    def test_mistakes_come_back_as_value_errors(self, client):
        import dask.array as da

        lazy = da.from_array(X, chunks=(100, 12))
        for model, arguments, message in [
            (ElasticGradientRegressor(), (lazy, y[1:]), "y has length 502"),
            (ElasticGradientRegressor(), (lazy * np.nan, y), "X contains NaN"),
            (ElasticGradientRegressor(loss="poisson"), (lazy, y), "squared loss"),
            (ElasticGradientRegressorCV(cv=IN_TURN), (lazy, y), "for Dask input"),
        ]:
            with pytest.raises(ValueError, match=message):
                model.fit(*arguments)
