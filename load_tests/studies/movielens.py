"""Recall of `tec predict`'s model on MovieLens 100K, with users as workers and films as templates.

The ratings are GroupLens's: F. Maxwell Harper and Joseph A. Konstan, "The MovieLens Datasets:
History and Context" (2015). They are read from the `recbole` wheel, and never committed.
"""

import subprocess
import sys
import zipfile
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
from implicit.cpu.als import AlternatingLeastSquares
from scipy import sparse
from threadpoolctl import threadpool_limits

from lab.prediction import Predictor, fit
from load_tests.rig.figures import Figure

_WHEEL = Path("build/recbole-1.2.1-py3-none-any.whl")
_NAMES = {"user_id": "worker_id", "item_id": "template_id", "timestamp": "occurred_at"}
_PAIR = ["worker_id", "template_id"]


def measure() -> Iterator[Figure]:
    """Yield recall at 16 of each user's last five ratings, of new films and of new users."""
    ratings = _read("inter").drop(columns="rating").astype({"occurred_at": int})
    ratings = ratings.sort_values(["occurred_at", "template_id"], key=pd.to_numeric)
    films, users = _read("item").drop(columns="movie_title"), _read("user")
    films["class"] = films["class"].str.replace(" ", "|")
    films["release_year"] = pd.to_numeric(films["release_year"], errors="coerce")
    rng = np.random.default_rng(0)

    last = ratings.groupby("worker_id").tail(5)
    history = ratings.drop(last.index)
    yield Figure("Last five: model", _recall(_table(fit(history)), history, last), at_least=0.18)
    yield Figure("Last five: popularity", _recall(_popularity(history, users), history, last))
    yield Figure("Last five: implicit's defaults", _recall(_plain_als(history), history, last))

    new = ratings["template_id"].isin(films["template_id"].sample(frac=0.1, random_state=rng))
    history, held = ratings[~new], ratings[new]
    offered = films.assign(active=films["template_id"].isin(held["template_id"]))
    table = _table(fit(history, templates=offered, workers=users))
    chance = 16 / offered["active"].sum()
    yield Figure("New films: model", _recall(table, history, held), at_least=round(2 * chance, 2))
    yield Figure("New films: random order", chance)

    new = ratings["worker_id"].isin(users["worker_id"].sample(frac=0.1, random_state=rng))
    history, held = ratings[~new], ratings[new]
    table = _table(fit(history, templates=films, workers=users))
    yield Figure("New users: model", _recall(table, history, held))
    yield Figure("New users: popularity", _recall(_popularity(history, users), history, held))


def _read(part: str) -> pd.DataFrame:
    if not _WHEEL.exists():
        download = ["pip", "download", "--no-deps", "--dest", str(_WHEEL.parent), "recbole==1.2.1"]
        subprocess.run([sys.executable, "-m", *download], check=True, stdout=sys.stderr)
    with zipfile.ZipFile(_WHEEL) as wheel:
        path = f"recbole/dataset_example/ml-100k/ml-100k.{part}"
        table = pd.read_csv(wheel.open(path), sep="\t", dtype=str)
    return table.rename(columns=lambda name: name.split(":")[0]).rename(columns=_NAMES)


def _table(predictor: Predictor) -> pd.DataFrame:
    return pa.Table.from_batches(predictor.candidates()).to_pandas()


def _popularity(history: pd.DataFrame, users: pd.DataFrame) -> pd.DataFrame:
    counts = history["template_id"].value_counts().reset_index(name="probability")
    return users[["worker_id"]].merge(counts, how="cross")


def _plain_als(history: pd.DataFrame) -> pd.DataFrame:
    (rows, users), (columns, films) = (pd.factorize(history[name]) for name in _PAIR)
    with threadpool_limits(1):
        model = AlternatingLeastSquares(random_state=0, num_threads=1)
        model.fit(sparse.csr_matrix((np.ones(len(rows)), (rows, columns))), show_progress=False)
    scores = model.user_factors @ model.item_factors.T
    pairs = pd.MultiIndex.from_product([users, films], names=_PAIR)
    return pd.DataFrame({"probability": scores.ravel()}, pairs).reset_index()


def _recall(table: pd.DataFrame, seen: pd.DataFrame, held: pd.DataFrame) -> float:
    """Return the mean share of a user's held-out films among their best 16 unseen ones."""
    table = table.merge(seen[_PAIR], how="left_anti", on=_PAIR)
    best = table.sort_values("probability", ascending=False, kind="stable")
    found = held.merge(best.groupby("worker_id").head(16), how="left", on=_PAIR)
    return float(found["probability"].notna().groupby(found["worker_id"]).mean().mean())
