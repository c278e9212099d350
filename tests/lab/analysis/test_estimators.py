import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from scipy import stats
from scipy.special import expit
from statsmodels.datasets import grunfeld

from lab.analysis import Design, did, distribution_did, fixed_effects
from lab.analysis.estimators.impression_models import fit_model, position_effects, with_interactions
from tec.errors import InputError

DESIGN = Design("y", "unit", "day", treated=[0], start=10)


def panel(units=2, rows=1, seed=0):
    index = pd.MultiIndex.from_product([range(units), range(41), range(rows)])
    frame = index.to_frame(index=False, name=["unit", "day", "row"])
    frame["treated"], frame["after"] = frame["unit"] == 0, frame["day"] >= 10
    frame["on"] = 1.0 * (frame["treated"] & frame["after"])
    return frame, np.random.default_rng(seed)


def test_grunfeld_gives_what_plm_gives():
    firms = grunfeld.load_pandas().data.query("firm != 'American Steel'")
    fit = fixed_effects(firms, "invest", ["capital"], unit="firm", time="year", lags=2)
    assert fit.terms.loc["capital", ["estimate", "std_error"]].tolist() == pytest.approx(
        [0.413802, 0.083597], abs=5e-7
    )


def test_did_recovers_a_planted_effect_and_equals_dummies_on_a_ragged_panel():
    frame, rng = panel(units=5)
    frame["y"] = 9 * frame["on"] + 5 * frame["unit"] + frame["day"] + rng.normal(size=len(frame))
    frame = frame.sample(frac=0.7, random_state=0)
    result = did(frame, DESIGN)
    assert result.estimate == pytest.approx(9, abs=1)
    assert result.low < result.estimate < result.high
    plain = smf.ols("y ~ on + C(unit) + C(day)", frame).fit()
    assert result.estimate == pytest.approx(plain.params["on"])
    assert result.randomization_p_value == 1 / 5


@pytest.mark.parametrize(
    ("errors", "units", "freedom"),
    [("driscoll-kraay", 2, 40), ("newey-west", 2, 40), ("clustered", 6, 5)],
)
@pytest.mark.filterwarnings("ignore:Do not trust")
def test_intervals_take_their_freedom_from_the_periods_or_the_clusters(errors, units, freedom):
    frame, rng = panel(units)
    result = did(frame.assign(y=rng.normal(size=len(frame))), DESIGN, errors=errors)
    student = stats.t(freedom, result.estimate, result.std_error)
    assert (result.low, result.high) == pytest.approx(student.interval(0.95))
    assert result.p_value == pytest.approx(2 * min(student.cdf(0), student.sf(0)))


def test_with_two_units_newey_west_is_too_small_by_root_two():
    frame, rng = panel()
    frame["y"] = rng.normal(size=len(frame))
    ours, theirs = did(frame, DESIGN), did(frame, DESIGN, errors="newey-west")
    assert ours.driscoll_kraay_std_error / theirs.std_error == pytest.approx(2**0.5)
    assert ours.randomization_p_value == 1


@pytest.mark.parametrize("cluster", [None, "row"])
def test_distribution_did_recovers_a_planted_shift_and_equals_the_logit(cluster):
    frame, rng = panel(rows=300)
    centre = 0.5 * frame["treated"] - 0.3 * frame["after"] + 0.8 * frame["on"]
    frame["y"] = np.ceil(rng.logistic(centre)).clip(-3, 3)
    result = distribution_did(frame, DESIGN, cluster=cluster).thresholds
    truth = stats.logistic.cdf(result.index, 1.0) - stats.logistic.cdf(result.index, 0.2)
    assert (abs(result["estimate"] - truth) < 3 * result["std_error"]).all()
    assert (result.loc[-2:, "high"] < 0).all()
    assert (result["std_error"] < 0.03).all()
    frame["below"] = 1 * (frame["y"] <= 0)
    fitted = smf.logit("below ~ treated * after", frame).fit(disp=0).params
    assert result.loc[0, "counterfactual"] == pytest.approx(expit(fitted.iloc[:3].sum()))


def test_the_counterfactual_is_a_cdf_even_in_a_small_sample():
    frame, rng = panel(rows=2)
    frame["y"] = rng.normal(size=len(frame))
    result = distribution_did(frame, DESIGN).thresholds
    assert result["counterfactual"].is_monotonic_increasing
    assert result.notna().all(axis=None)
    assert (result[["low", "high"]].abs() <= 1).all(axis=None)


def test_the_impression_models_recover_planted_effects():
    frame, rng = panel(rows=3000)
    size = len(frame)
    frame = frame.assign(
        market=frame["unit"],
        rank=frame["row"] % 4 + 1,
        open_slot=rng.random(size) < 0.5,
        repeat_views=rng.integers(4, size=size),
    )
    chance = 0.4 + 0.05 * frame["on"] - 0.03 * frame["open_slot"] - 0.04 * frame["repeat_views"]
    frame["favorited"] = rng.random(size) < chance - 0.02 * frame["rank"]
    frame["matched"] = frame["favorited"] & (rng.random(size) < 0.3 + 0.1 * frame["on"])
    frame = with_interactions(frame)

    def estimates(model):
        terms = fit_model(frame, model).terms
        assert terms["p_value"].iloc[0] < 0.01
        return terms["estimate"].tolist()

    assert estimates("favorited") == pytest.approx([0.05], abs=0.012)
    assert estimates("favorited_with_open_slot") == pytest.approx([0.05, -0.03], abs=0.012)
    expected = [0.05, -0.03, -0.04, 0, 0, 0]
    assert estimates("favorited_with_repeat_views") == pytest.approx(expected, abs=0.015)
    assert estimates("matched_if_favorited") == pytest.approx([0.1, 0], abs=0.025)
    ranks = position_effects(frame)
    assert ranks["estimate"].tolist() == pytest.approx([-0.02, -0.04, -0.06], abs=0.008)
    dummies = pd.get_dummies(frame["rank"], drop_first=True).rename(columns=str)
    regressors = ["on", *dummies]
    plain = fixed_effects(frame.join(dummies), "favorited", regressors, unit="unit", time="day")
    assert np.allclose(ranks, plain.terms.iloc[1:])


@pytest.mark.parametrize("estimator", [did, distribution_did])
@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"start": 0}, "no pre-period"),
        ({"start": 99}, "no period after"),
        ({"treated": [0, 1]}, "no control"),
        ({"treated": [7]}, "treated unit 7"),
        ({"outcome": "z"}, "no column 'z'"),
    ],
)
def test_a_design_that_shows_nothing_is_refused(estimator, changes, cause):
    frame, _ = panel()
    with pytest.raises(InputError, match=cause):
        estimator(frame.assign(y=frame["day"]), Design(**vars(DESIGN) | changes))


def test_one_cluster_in_an_arm_is_refused():
    frame, rng = panel(rows=5)
    with pytest.raises(InputError, match="only one unit"):
        distribution_did(frame.assign(y=rng.normal(size=len(frame))), DESIGN, cluster="unit")


def test_times_in_text_must_be_iso():
    frame, rng = panel()
    days = pd.Timestamp("2026-01-01") + pd.to_timedelta(frame["day"], "D")
    frame["y"] = rng.normal(size=len(frame))
    design = Design(**vars(DESIGN) | {"start": "2026-01-11"})
    from_text = did(frame.assign(day=days.astype(str)), design)
    assert vars(from_text) == pytest.approx(vars(did(frame, DESIGN)), nan_ok=True)
    with pytest.raises(InputError, match="not ISO 8601"):
        did(frame.assign(day=days.dt.strftime("%m/%d/%Y")), design)


def test_arms_that_share_no_time_or_no_value_are_refused():
    frame, rng = panel()
    frame["y"] = rng.normal(100 * frame["unit"])
    with pytest.raises(InputError, match="do not overlap"):
        distribution_did(frame, DESIGN)
    with pytest.raises(InputError, match="Round exact times"):
        did(frame.assign(day=frame["day"] + frame["unit"] / 2), DESIGN)
