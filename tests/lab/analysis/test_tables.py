"""Users' own tables, as the estimators read them."""

import pandas as pd
import pytest
import statsmodels.formula.api as smf

from lab.analysis import Design, did
from lab.analysis.tables import read_attributes, read_design
from tec.errors import InputError
from tec.escaping import first_few
from tec.files import Reading, ReadOptions

TWO_BY_TWO = pd.DataFrame(
    {"g": [*"aaaabbb"], "t": [0, 0, 1, 1, 0, 0, 1], "y": [1, 2, 4, 6, 1, 3, 3]}
)
DESIGN = Design("y", "g", "t", treated=["a"], start=1.0)


def test_two_groups_in_two_periods_get_errors_from_their_rows(tec, tmp_path):
    TWO_BY_TWO.to_csv(tmp_path / "panel.csv", index=False)
    flags = ["--outcome", "y", "--unit", "g", "--time", "t", "--treated", "a", "--start", "1"]
    result = tec.json("analyze", "did", "panel.csv", *flags)
    rows = TWO_BY_TWO.assign(a=(TWO_BY_TWO["g"] == "a").astype(int))
    fit = smf.ols("y ~ a * t", rows).fit(cov_type="HC1", use_t=True)
    assert result["errors"] == "robust"
    assert [result[name] for name in ("estimate", "std_error", "p_value")] == pytest.approx(
        [2.5, fit.bse["a:t"], fit.pvalues["a:t"]]
    )
    with pytest.raises(InputError, match="Give the rows behind these means"):
        did(TWO_BY_TWO.drop_duplicates(["g", "t"]), DESIGN, errors="robust")


def test_typed_numbers_ignore_the_decimal_mark(tmp_path):
    outcomes = [1.125, 1.5, 2.5, 2.5, 1.5, 1.5, 1.5, 1.75, None]
    frame = pd.DataFrame({"g": [*"aaaabbbbb"], "t": [1, 2, 3, 4, 1, 2, 3, 4, 5], "y": outcomes})
    frame.to_parquet(path := tmp_path / "panel.parquet")
    design = Design("y", "g", "t", treated=["a"], start=3.0)
    options = ReadOptions(decimal="comma")
    assert did(read_design(Reading(path, options), design), design).estimate == pytest.approx(
        1.0625
    )
    assert read_attributes(Reading(path, options))["y"][0] == 1.125


@pytest.mark.parametrize(("other", "notes"), [("NORTH", 1), ("south", 0)])
def test_units_that_differ_only_in_case_get_a_notice(tmp_path, other, notes):
    (path := tmp_path / "panel.csv").write_text(f"g,t,y\n{other},0,1\nnorth,1,2\n")
    read_design(reading := Reading(path), DESIGN)
    assert sum("'NORTH' and 'north' differ only in case" in n for n in reading.notes) == notes


def test_a_long_list_of_names_is_cut_and_counted():
    assert first_few(["a", "b"], 2) == "a, b"
    assert first_few(["a", "b", "c"], 2) == "a, b, and 1 more"
