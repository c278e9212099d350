"""The model, on simulated markets in which the right answer is known."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest

from lab.prediction import fit
from lab.prediction.factors import Settings, next_trials
from lab.prediction.rankers import shortlist
from lab.prediction.report import Calibration, Report
from tec.errors import InputError

WORKERS, TEMPLATES, KINDS = 240, 120, 4
PAIR = ["worker_id", "template_id"]


def rows(workers, templates, **columns):
    ids = {"worker_id": [f"w{n}" for n in workers], "template_id": [f"t{n}" for n in templates]}
    return pd.DataFrame({**ids, **columns})


def bookings(loyalty=0.9):
    """Worker n mostly books the templates whose number equals n, modulo 4."""
    rng = np.random.default_rng(1)
    workers = rng.integers(WORKERS, size=2400)
    kinds = np.where(rng.random(2400) < loyalty, workers, rng.integers(KINDS, size=2400)) % KINDS
    templates = kinds + KINDS * rng.integers(TEMPLATES // KINDS, size=2400)
    return rows(workers, templates, occurred_at=pd.date_range("2025-01-01", periods=2400, freq="h"))


def described(name, count, **columns):
    """Each column is given as the values of the four kinds."""
    table = {key: [values[n % KINDS] for n in range(count)] for key, values in columns.items()}
    return pd.DataFrame({f"{name}_id": [f"{name[0]}{n}" for n in range(count)], **table})


def quick(history, **options):
    return fit(history, budget_seconds=0, **options)


def table(predictor, **options):
    frame = pa.Table.from_batches(predictor.candidates(**options)).to_pandas()
    worker, template = (frame[name].str[1:].astype(int) for name in PAIR)
    return frame.assign(worker=worker, template=template, suits=(worker - template) % KINDS == 0)


@pytest.fixture(scope="module")
def plain():
    return quick(bookings())


def test_the_model_learns_tastes_and_lists_the_best_first(plain):
    assert plain.report.method == "model"
    assert plain.report.recall > 2 * plain.report.popularity_recall
    best, whole = table(plain, top=10), table(plain)
    assert best["suits"].mean() > 0.9
    assert len(whole) == WORKERS * TEMPLATES
    assert whole.groupby("worker").head(10).reset_index(drop=True).equals(best)
    assert whole.groupby("worker")["probability"].is_monotonic_decreasing.all()
    assert whole["probability"].between(0, 1, inclusive="right").all()
    assert whole["market"].isna().all()
    assert not plain.report.calibrated
    assert "Only the order" in " ".join(plain.report.sentences)


def test_a_seed_gives_one_result_in_any_row_order_and_type_of_id(plain):
    shuffled = bookings().sample(frac=1, random_state=0).astype(dict.fromkeys(PAIR, "category"))
    assert table(quick(shuffled)).equals(table(plain))
    assert not table(quick(bookings(), seed=1)).equals(table(plain))


def test_the_budget_sets_how_many_settings_are_tried(plain):
    steps = []
    assert fit(bookings(), budget_seconds=0.8, progress=steps.append).report.settings_tried == 3
    assert "Trying settings 3: 64 factors" in steps
    assert plain.report.settings_tried == 1


def test_the_search_adds_factors_while_they_help_and_the_budget_lasts():
    rng = np.random.default_rng(4)
    workers = np.arange(600).repeat(20)
    templates = workers % 150 + 150 * rng.integers(20, size=len(workers))  # 150 separate tastes.
    history = rows(workers, templates).drop_duplicates()
    short, long = (fit(history, budget_seconds=seconds).report for seconds in (1.15, 2))
    assert (short.settings.factors, long.settings.factors) == (64, 128)
    assert long.recall > short.recall
    assert "ran out of time while 64 factors did best" in " ".join(short.notes)


@pytest.mark.parametrize(
    ("best", "shape", "most"),
    [
        (64, (9000, 900), 128),
        (256, (9000, 900), 512),
        (32, (9000, 900), 64),
        (512, (9000, 9000), 64),
        (64, (9000, 100), 64),
        (64, (1_000_000, 900), 64),
    ],
)
def test_more_factors_must_suit_the_data_and_fit_in_memory(best, shape, most):
    assert max(left.factors for left in next_trials(Settings(best, 1, 1, 1), [], shape)) == most


@pytest.mark.parametrize("slots", [1, 3])
def test_ids_of_shifts_are_pointed_out(plain, slots):
    history = bookings().assign(template_id=[f"t{n // slots}" for n in range(2400)])
    report = quick(history, templates=described("template", 2400, wage=[1, 2, 3, 4])).report
    assert "100% of the held-out reactions are to templates that had none" in report.notes[0]
    assert "ids of shifts" in report.notes[0]
    assert not plain.report.notes


PLACES = {"lat": [35, 35.3, 35.6, 35.9], "lon": [139, 139.5, 139, 139.5]}


@pytest.mark.parametrize(
    ("of_templates", "of_workers"),
    [
        ({"category": ["a", "b", "c", None]}, {"skill": ["p", "q", "r", "s"]}),
        ({"wage": [900, 1100, 1300, 1500]}, {"age": [20, 30, 40, np.nan]}),
        ({"tags": ["a|x", "b|x", "c", "d"]}, {"tags": [["p", "x"], ["q"], ["r"], ["s", "x"]]}),
        (PLACES, PLACES),
    ],
)
def test_attributes_place_new_templates_and_new_workers(of_templates, of_workers):
    templates = described("template", TEMPLATES + 20, **of_templates)
    workers = described("worker", WORKERS + 20, **of_workers)
    found = table(quick(bookings(), templates=templates, workers=workers))
    new_template, new_worker = found["template"] >= TEMPLATES, found["worker"] >= WORKERS
    for part in (new_template & ~new_worker, ~new_template & new_worker, new_template & new_worker):
        assert found[part].groupby("worker").head(5)["suits"].mean() > 0.7  # Chance gives 0.25.
    # A new template that suits a worker comes before an old one that does not.
    values = found.groupby([new_template, "suits"])["probability"].median()
    assert values[True, True] > 2 * values[False, False]


def test_lists_keep_to_the_market_and_to_active_templates():
    history = bookings(loyalty=1)
    history["market"] = np.where(history["worker_id"].str[1:].astype(int) % 2, "odd", "even")
    templates = described("template", TEMPLATES, active=[True, True, False, None])
    workers = pd.DataFrame({"worker_id": ["w0", "w1"], "market": ["odd", "empty"]})
    predictor = quick(history, templates=templates, workers=workers)
    found = table(predictor)
    kinds = (found["template"] % KINDS).groupby(found["market"]).agg(set)
    assert kinds.to_dict() == {"even": {0}, "odd": {1, 3}}
    assert set(found["market"][found["worker"] == 0]) == {"odd"}
    assert found["worker"].nunique() == predictor.report.workers == WORKERS - 1
    assert "1 workers get no candidates" in " ".join(predictor.report.sentences)


@pytest.mark.parametrize("recur", [True, False])
def test_known_pairs_rank_high_only_where_pairs_recur(recur):
    history = bookings().drop_duplicates(PAIR)
    if recur:
        history = history.head(1000).sample(3000, replace=True, random_state=0)
        history["occurred_at"] = np.arange(3000)
    known = len(table(quick(history), top=2).merge(history[PAIR].drop_duplicates())) / WORKERS / 2
    assert known > 0.8 if recur else known < 0.05


def test_popularity_is_used_where_all_workers_are_alike():
    rng = np.random.default_rng(2)
    liked = KINDS * rng.integers(16, size=3000)
    chosen = np.where(rng.random(3000) < 0.9, liked, rng.integers(64, size=3000))
    templates = described("template", 68, category=["a", "b", "c", "d"])
    predictor = quick(rows(rng.integers(WORKERS, size=3000), chosen), templates=templates)
    assert predictor.report.method == "popularity"
    assert "use popularity" in " ".join(predictor.report.sentences)
    found = table(predictor, top=17)
    assert set(found["template"]) == set(range(0, 68, KINDS))  # The new template 64 is among them.


@pytest.mark.parametrize("timed", [True, False])
def test_impressions_give_the_true_probabilities(timed):
    rng = np.random.default_rng(3)
    workers, templates = rng.integers(WORKERS, size=20_000), rng.integers(600, size=20_000)
    shown = rows(workers, templates, occurred_at=np.arange(20_000), type="shown")
    taken = rng.random(20_000) < np.where((workers - templates) % KINDS == 0, 0.4, 0.04)
    history = pd.concat([shown, shown[taken].assign(type="favorited")])
    predictor = quick(
        history if timed else history.drop(columns="occurred_at"),
        templates=described("template", 600, category=["a", "b", "c", "d"]),
    )
    found = table(predictor, top=600)
    found["truth"] = np.where(found["suits"], 0.4, 0.04)
    means = found.groupby(pd.qcut(found["probability"], 4))[["probability", "truth"]].mean()
    assert means["probability"].tolist() == pytest.approx(means["truth"].tolist(), abs=0.07)
    assert means["probability"].iloc[-1] > 0.3
    checked = predictor.report.calibration
    assert predictor.report.calibrated
    assert checked.error < 0.04
    assert checked.brier < 0.9 * checked.constant_brier


def test_with_impressions_the_model_learns_what_is_taken_and_not_what_was_shown():
    """Templates 0 to 39 fill most lists, but any other is twice as likely to be taken."""
    rng = np.random.default_rng(5)
    workers, often = rng.integers(2000, size=40_000), rng.random(40_000) < 0.9
    templates = np.where(often, rng.integers(40, size=40_000), rng.integers(40, 80, 40_000))
    shown = rows(workers, templates, occurred_at=np.arange(40_000), type="shown")
    chances = np.where((workers - templates) % KINDS == 0, 0.4, 0.02) * np.where(often, 1, 2)
    history = pd.concat([shown, shown[rng.random(40_000) < chances].assign(type="favorited")])
    kinds = {"kind": ["a", "b", "c", "d"]}
    predictor = quick(
        history,
        templates=described("template", 80, **kinds),
        workers=described("worker", 2000, **kinds),
    )
    found = table(predictor, top=5)
    assert found["suits"].mean() > 0.9
    assert (found["template"] >= 40).mean() > 0.7


@pytest.mark.parametrize("passed", [0, 3])
def test_impressions_that_teach_nothing_leave_the_model_personal(passed):
    """Lists held only what suits, and whether a pair was taken is pure chance."""
    rng = np.random.default_rng(6)
    size = 5000 * (1 + passed)
    workers = rng.integers(1000, size=size)
    templates = workers % KINDS + KINDS * rng.integers(TEMPLATES // KINDS, size=size)
    shown = rows(workers, templates, occurred_at=np.arange(size), type="shown")
    taken = shown.sample(5000, random_state=0).assign(type="favorited")
    assert table(quick(pd.concat([shown, taken])), top=5)["suits"].mean() > 0.9


def test_a_market_of_few_templates_is_still_personal():
    history = bookings()
    history["template_id"] = "t" + (history["template_id"].str[1:].astype(int) % 8).astype(str)
    assert table(quick(history), top=2)["suits"].mean() > 0.9


def test_a_column_that_says_nothing_is_reported():
    templates = described("template", TEMPLATES, country=["jp"] * 4, blank=[None] * 4)
    templates["title"] = "Shift " + templates["template_id"]
    assert "country, blank, title" in " ".join(quick(bookings(), templates=templates).report.notes)


@pytest.mark.parametrize(
    ("history", "options", "message"),
    [
        (bookings().head(0), {}, "too small to learn from"),
        (bookings().head(50), {}, "too small to learn from"),
        (bookings().assign(type="shown"), {}, "too small to learn from"),
        (rows(range(500), range(500)), {}, "0 workers with more than one"),
        (bookings().assign(template_id=range(2400)), {}, "No template occurs twice.*ids of shifts"),
        (bookings().assign(type="paid"), {}, "the type 'paid'"),
        (bookings().assign(worker_id=None), {}, "Row 1 of the history has no worker_id"),
        (bookings().assign(occurred_at="soon"), {}, "occurred_at is not a time"),
        (bookings(), {"templates": pd.DataFrame({"template_id": ["x"]})}, "match no template_id"),
        (bookings(), {"workers": pd.DataFrame({"worker_id": [7]})}, "match no worker_id"),
        (bookings(), {"workers": pd.DataFrame({"id": ["w1"]})}, "no column worker_id"),
        (bookings(), {"workers": described("worker", 4, lat=[139] * 4, lon=[35] * 4)}, "swapped"),
        (bookings(), {"templates": described("template", 120, active=[False] * 4)}, "is active"),
        (bookings(), {"seed": -1}, "0 or more"),
    ],
)
def test_bad_input_is_named(history, options, message):
    with pytest.raises(InputError, match=message):
        quick(history, **options)


def test_a_list_needs_a_length(plain):
    with pytest.raises(InputError, match="at least 1"):
        plain.candidates(top=0)


@pytest.mark.parametrize("seed", range(6))
def test_any_small_history_gives_valid_lists(seed):
    rng = np.random.default_rng(seed)
    history = rows(
        rng.integers(rng.choice([15, 200]), size=200),
        rng.integers(rng.choice([2, 20, 400]), size=200),
        occurred_at=rng.choice([1, 2, 3, np.nan][seed % 3 :], 200),
        type=rng.choice(["shown", "viewed", "favorited", "matched"], 200),
        market=rng.choice(["a", "b", None][seed % 3 :], 200),
    )
    found = table(quick(history, templates=described("template", 30, wage=[1, 2, 3, None])))
    assert set(found["worker_id"]) == set(history["worker_id"])
    assert not found.duplicated(PAIR).any()
    assert found["probability"].between(0, 1, inclusive="right").all()


@pytest.mark.parametrize("taste", [0, 1])
def test_a_shortlist_has_each_workers_best_and_leaves_no_template_out(taste):
    rng = np.random.default_rng(0)
    scores = 3 * rng.normal(size=400) + taste * rng.normal(size=(200, 400))
    columns = shortlist(scores, 80, seed=0)
    for own, chosen in zip(scores, columns, strict=True):
        assert len(set(chosen)) == 80
        assert set(own.argsort()[-40:]) <= set(chosen)
    assert np.bincount(columns.ravel(), minlength=400).min() >= 5


def test_a_small_platform_gets_whole_markets_by_default():
    rng = np.random.default_rng(0)
    predictor = quick(rows(rng.integers(20, size=4000), np.arange(4000) % 500))
    assert sum(map(len, predictor.candidates())) == 20 * 500


@pytest.mark.parametrize(("brier", "is_said"), [(0.1924, True), (0.18, False)])
def test_the_report_says_if_a_constant_would_do_as_well(brier, is_said):
    fit = Calibration(900, 0.26, 0.26, 0.01, brier, constant_brier=0.1924)
    report = Report("model", 0.2, 0.1, 9, True, fit, None, 1, workers=9, templates=9)
    assert ("about as well" in " ".join(report.sentences)) == is_said
