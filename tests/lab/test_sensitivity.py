"""One question under every assumption: the same quantity, honest intervals, and the report."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
import statsmodels.formula.api as smf
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import selection_lab as sl
from selection_lab.lab.cli import main
from selection_lab.lab.replication.more_cases import HELD_OUT
from selection_lab.lab.replication.scoreboard import STUDIES
from selection_lab.lab.sensitivity.shifts import REAL_SHIFTS

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")
MODEL = {"selection": "d ~ x + z", "outcome": "y ~ x"}
NUMBERS = ["estimate", "lower", "upper"]


def people(n=1500, seed=0):
    """People select on the outcome, so that Heckman's model and the contraction both hold."""
    rng = np.random.default_rng(seed)
    x, z = rng.integers(4, size=n) - 1.5, rng.integers(3, size=n) - 1.0
    y = 1 + 0.5 * x + rng.normal(size=n)
    d = 0.5 * y + z - 0.2 + rng.normal(size=n) > 0
    return pd.DataFrame({"x": x, "z": z, "d": d, "y": np.where(d, y, np.nan), "all": y})


@pytest.fixture(scope="module")
def ladder():
    with warnings.catch_warnings(action="ignore"):
        return sl.sensitivity(people(), **MODEL)


@pytest.mark.parametrize(
    ("target", "truth"), [("median", 1), ("mean", 1), ("x", 0.5), (0.2, 0.027)]
)
def test_every_valid_correction_finds_the_same_truth(ladder, target, truth):
    table = ladder.ask(target).table
    valid = table.loc[["heckman", "t", "quantile", "contraction"]]
    assert (abs(valid["estimate"] - truth) < 3 * valid["std_error"]).all()
    assert set(valid["status"]) == {"ok"} and valid["std_error"].max() < 0.12
    assert table.loc["bounds", "lower"] <= truth <= table.loc["bounds", "upper"]
    assert target == "x" or table.loc["selected", "lower"] > truth


def test_each_row_is_what_its_own_estimator_gives(ladder):
    data, table, slopes = people(), ladder.table, ladder.ask("x").table
    free = sl.offered_distribution(
        data, choice="d", outside=False, outcome="y", **ladder.contraction
    )
    own = {
        "selected": np.quantile(data["y"].dropna(), 0.5, method="inverted_cdf"),
        "heckman": sl.heckman(data, **MODEL).quantile(0.5),
        "quantile": sl.quantile_selection(data, **MODEL).quantile(0.5),
        "contraction": free.quantile(True, 0.5),
    }
    assert_allclose(table.loc[list(own), "estimate"], list(own.values()), rtol=1e-6)
    assert ladder.contraction == {"utility": "z", "given": "x"}
    assert (
        table.loc["series", "status"] == "does not apply"
        and "slopes" in table.loc["series", "diagnostics"]
    )
    ols = smf.ols("y ~ x", data).fit(cov_type="HC0")
    assert_allclose(
        slopes.loc["selected", ["estimate", "std_error"]].tolist(),
        [ols.params["x"], ols.bse["x"]],
        rtol=2e-3,
    )
    chances = smf.probit("I(1 * d) ~ x + z", data).fit(disp=0).predict()
    weighted = smf.wls("y ~ x", data, weights=1 / chances).fit()
    assert_allclose(slopes.loc["weighting", "estimate"], weighted.params["x"], rtol=1e-6)


def test_the_mean_has_the_error_of_a_sample_mean_when_rho_is_zero_and_nearly_all_are_seen():
    data = people().assign(d=lambda t: (t.index % 50 > 0) | (t["z"] > 0), y=lambda t: t["all"])
    data.loc[data.index[data["z"] > 0][:2], "d"] = False
    held = sl.sensitivity(data, **MODEL, target="mean").breakdown().table.loc[0.0]
    assert_allclose(held["std_error"], stats.sem(data["y"]), rtol=0.02)


def test_bounds_on_a_mean_and_a_slope_are_reached_by_some_hidden_outcomes():
    data = people(400)
    found = sl.sensitivity(data, **MODEL, target="mean", support=(-4, 6), alpha=0.999999)
    ends = [data["y"].fillna(limit).mean() for limit in (-4, 6)]
    assert_allclose(found.table.loc["bounds", ["lower", "upper"]].tolist(), ends, atol=1e-5)
    high = data["x"] > data["x"].mean()
    fills = [high.map({True: a, False: b}) for a, b in [(-4, 6), (6, -4)]]
    ends = [np.polyfit(data["x"], data["y"].fillna(fill), 1)[0] for fill in fills]
    assert_allclose(
        found.ask("x").table.loc["bounds", ["lower", "upper"]].tolist(), ends, atol=1e-5
    )


def test_order_units_and_odd_names_change_nothing(ladder):
    data = people().sample(frac=1, random_state=0).eval("y = 100 * y + 7")
    data = data.assign(d=data["d"].map({True: "yes", False: "no"}))
    data = data.rename(columns={"x": "years at school", "z": "selected", "y": "pay ($)"})
    before = data.copy()
    other = sl.sensitivity(
        data, selection="d ~ `years at school` + selected", outcome="`pay ($)` ~ `years at school`"
    )
    assert_frame_equal(data, before)
    ours, theirs = (each.table[NUMBERS] for each in (ladder, other))
    assert_allclose((theirs[:-1] - 7) / 100, ours[:-1], atol=1e-4)


def test_frequency_weights_repeat_rows_and_clusters_undo_the_repeats():
    data = people(500).assign(w=2, id=range(500))
    twice = pd.concat([data, data], ignore_index=True)
    once, weighted, repeated, clustered = (
        sl.sensitivity(rows, **MODEL, target="mean", **options).table[:-1]
        for rows, options in [
            (data, {}),
            (data, {"weights": "w", "weight_type": "frequency"}),
            (twice, {}),
            (twice, {"cluster": "id"}),
        ]
    )
    assert_allclose(weighted[NUMBERS], repeated[NUMBERS], rtol=2e-3)
    rows = ["selected", "weighting", "heckman", "quantile", "contraction"]
    assert_allclose(clustered.loc[rows, "std_error"], once.loc[rows, "std_error"], rtol=0.15)


def test_a_method_that_does_not_apply_keeps_its_row_and_says_why():
    data = people(500).assign(tenure=lambda t: (t.index % 7).where(t["d"]))
    found = sl.sensitivity(data, selection="d ~ x", outcome="y ~ x + tenure")
    assert found.nobs == 500 and found.table.loc[["selected", "bounds"], "lower"].notna().all()
    assert "regressors for everyone" in found.table.loc["contraction", "diagnostics"]
    assert "excluded" in found.table.loc["quantile", "diagnostics"]
    assert np.isfinite(found.ask("x").table.loc["heckman", "estimate"])
    binary = sl.sensitivity(
        people(500), selection="d ~ x + z", outcome="I(y > 1) ~ x", target="mean"
    )
    assert "probit_selection" in binary.table.loc["heckman", "diagnostics"]
    with pytest.raises(sl.IdentificationError, match="two values"):
        binary.breakdown()


def test_dropped_rows_are_counted_once_and_bad_input_is_named():
    data = people(500).assign(q=lambda t: np.sin(t.index))
    data.loc[data.index[~data["d"]][:4], "q"] = np.nan
    model = MODEL | {"outcome": "y ~ x + q"}
    with pytest.warns(sl.EstimationWarning) as caught:
        found = sl.sensitivity(data, **model)
    assert sum("Dropped 4 unselected rows" in str(each.message) for each in caught) == 1
    assert {fit.nobs for fit in found.fits.values()} == {496}
    for options, message in [
        ({"missing": "raise"}, "no value of 'q'"),
        ({"target": "z"}, "a term of the outcome"),
        ({"target": 1.5}, "between 0 and 1"),
        ({"support": (0, 1)}, "support must"),
        ({"given": "nothing"}, "'nothing'"),
    ]:
        with pytest.raises(sl.DataError, match=message):
            sl.sensitivity(data, **model, **options)


def test_the_breakdown_point_is_where_the_interval_meets_the_claim(ladder):
    found = ladder.breakdown(above=1.0)
    assert 0 < found.rho < 0.95
    assert_allclose(np.interp(found.rho, found.table.index, found.table["lower"]), 1.0, atol=2e-3)
    assert ladder.breakdown(below=1.0).rho == 0 and np.isnan(ladder.breakdown(above=-5).rho)
    assert ladder.ask("x").breakdown().above == 0
    with pytest.raises(ValueError, match="Nothing lies above"):
        ladder.breakdown(above=2, below=1)


def test_the_answer_is_weightings_with_room_for_a_shift(ladder):
    data, found = people(), ladder.ask("mean")
    own, answer = sl.weighting(data, **MODEL).population().iloc[0], found.answer
    per_shift = (1 - data["d"].mean()) * data["y"].std(ddof=0)
    room = answer["shift"] * per_shift
    assert_allclose(answer[NUMBERS], own[NUMBERS] + np.array([0, -room, room]))
    assert_allclose(found.tipping_point(1), (1 - own["estimate"]) / per_shift, atol=1e-6)
    assert_allclose(
        found.table["shift"], (found.table["estimate"] - own["estimate"]) / per_shift, atol=1e-6
    )
    assert found.tipping_point(9).as_large == 0 < found.tipping_point(1).as_large
    assert found.table.loc["bounds", "status"] == "unbounded"
    for target in ("median", 0.2, "x"):
        asked = ladder.ask(target)
        ends = asked.answer[["lower", "upper"]] - asked.table.loc["weighting", ["lower", "upper"]]
        points = [abs(asked.tipping_point(asked.answer["estimate"] + x)) for x in ends]
        assert_allclose(points, answer["shift"], atol=0.02)


def test_a_claim_is_checked_against_the_range_and_every_row(ladder):
    assert "above 0 survives" in ladder.verdict(above=0) and "methods confirm it" in ladder.verdict(
        above=0
    )
    words = ladder.summary(above=1.1).as_text().replace("\n", " ")
    assert words.startswith("The median of y is about") and "does not survive" in words
    assert "heckman, t, copula" in words and "no classical confidence interval" in words
    assert "contradicts it" in ladder.verdict(below=1)
    assert "x excluded by us" in ladder.table.loc["contraction", "assumption"]
    assert "<details>" in ladder._repr_html_() and "Joint normality" not in str(ladder)


def test_a_rejected_test_warns_only_where_the_answer_moves():
    rng = np.random.default_rng(0)
    (x, z, v), e = rng.normal(size=(3, 1500)), rng.exponential(size=1500)
    data = pd.DataFrame(
        {"x": x > 0, "z": z > 0, "d": (x > 0) + 0.4 * (z > 0) + v > 0.7, "y": (x > 0) + e}
    )
    table = sl.sensitivity(data, **MODEL, target="mean").table.dropna(subset="estimate")[2:]
    errors = (table["estimate"] - data["y"].mean()).abs()
    assert (errors > 0.25).any() and set(table["status"][errors > 0.25]) == {"warned"}
    data["y"] = data["x"] + rng.uniform(-2, 2, 1500)
    row = sl.sensitivity(data.assign(z=z, d=2 * z + v > 0), **MODEL).table.loc["heckman"]
    assert row["status"] == "ok" and "reject joint normality" in row["diagnostics"]


@pytest.mark.parametrize("kind", ["binary", "count", "ordered"])
def test_a_discrete_outcome_has_its_own_model_and_its_own_support(kind):
    data = people(900)
    whole, call = {
        "binary": (1 * (data["all"] > 2.5), sl.probit_selection),
        "count": (np.random.default_rng(0).poisson(np.exp(data["all"] - 0.5)), sl.count_selection),
        "ordered": (np.digitize(data["all"], [0.5, 1.5]) + 1, sl.ordered_selection),
    }[kind]
    data["y"] = pd.Series(whole).where(data["d"])
    labels = {"binary": {0: "no", 1: "yes"}, "ordered": {1: "low", 2: "fair", 3: "good"}}.get(kind)
    shown = (
        data.assign(y=pd.Categorical(data["y"].map(labels), labels.values(), True))
        if labels
        else data
    )
    found = sl.sensitivity(shown, **MODEL, target="mean", shift=3)
    assert_allclose(
        found.table.loc[kind, NUMBERS].tolist(), call(data, **MODEL).population().iloc[0][NUMBERS]
    )
    assert 0 <= found.answer["lower"] < whole.mean() < found.answer["upper"]
    if kind != "ordered":
        assert found.tipping_point(-0.1) == -np.inf
    assert "survive" in found.explore().verdict


def test_a_gap_is_taken_under_every_assumption(tmp_path):
    data = pd.concat(
        [people(700, 1).assign(sex="f"), people(700, 2).eval("y = y + 0.5").assign(sex="m")]
    )
    model = {"selection": "d ~ x + z + sex", "outcome": "y ~ x * C(sex)"}
    found = sl.sensitivity(data, **model, target="mean", by="sex")
    f, m = (sl.heckman(own, **MODEL).population().iloc[0] for _, own in data.groupby("sex"))
    gap = [m["estimate"] - f["estimate"], np.hypot(m["std_error"], f["std_error"])]
    assert_allclose(found.table.loc["heckman", ["estimate", "std_error"]].tolist(), gap, rtol=1e-6)
    assert found.answer["lower"] < 0.5 < found.answer["upper"] and found.tipping_point(0) < 0
    assert "(sex m less f)" in found.ask("median").verdict()
    found.save(tmp_path / "gap.html", above=0)
    assert "heckman m" in (tmp_path / "gap.html").read_text()
    with pytest.raises(sl.DataError, match="must have two values"):
        sl.sensitivity(data, **model, by="x")


def test_the_real_shifts_are_the_scoreboards():
    answers = STUDIES[0].saved().table.xs(("mean", "answer"), level=["target", "method"])
    assert_allclose(REAL_SHIFTS, answers["shift"], atol=0.0051)
    assert answers.drop(list(HELD_OUT))["covers"].mean() >= 0.9


def test_the_explorer_follows_its_sliders_and_the_result_pickles(ladder):
    panel = pickle.loads(pickle.dumps(ladder)).explore()
    for control, value in [
        (panel.rho, 0.5),
        (panel.limit, 1.0),
        (panel.side, "below"),
        (panel.shift, 0.2),
    ]:
        before = panel._repr_mimebundle_()["image/png"]
        control.value = value
        assert panel._repr_mimebundle_()["image/png"] != before
    assert panel.breakdown.verdict == ladder.breakdown(below=1.0).verdict


def test_the_report_stands_alone_keeps_labels_as_text_and_reproduces_itself(
    page, tmp_path, monkeypatch
):
    monkeypatch.chdir(tmp_path)
    label = "<img src=x onerror=document.title=1></title>$a$"
    people(500).rename(columns={"y": label}).to_csv("it's.csv", index=False)
    model = ["--selection", "d ~ x + z", "--outcome", f"`{label}` ~ x", "--target", "0.4"]
    main(["sensitivity", "it's.csv", *model, "--above", "0.5", "--save", "first.html"])
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto((tmp_path / "first.html").as_uri())
    assert label in page.title() and label in page.locator("h1").inner_text()
    assert page.locator("img").evaluate_all("all => all.map(x => x.naturalWidth > 0)") == [True] * 2
    assert [url for url in requests if not url.startswith("data:")] == [page.url]
    assert page.locator("table").first.locator("tbody tr").count() == 9
    page.locator("summary", has_text="heckman").click()
    assert "Log-likelihood" in page.locator("details[open]").inner_text()
    program, first = page.locator("pre").inner_text(), (tmp_path / "first.html").read_bytes()
    (tmp_path / "first.html").unlink()
    exec(program, {})
    assert (tmp_path / "first.html").read_bytes() == first
    assert not (tmp_path / "report.html").exists()
    with pytest.raises(SystemExit, match="2"):
        main(["sensitivity", "it's.csv", *model, "--save", "it's.csv"])
