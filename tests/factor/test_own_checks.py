"""A fit that its own diagnostics contradict says so."""

import numpy as np
import pandas as pd
import pytest

import selection_lab as sl

pytestmark = pytest.mark.filterwarnings("ignore::selection_lab.EstimationWarning")


@pytest.mark.parametrize(("outcome", "identified"), [("y ~ w + t", False), ("y ~ q + w + t", True)])
def test_with_a_binary_instrument_the_fit_agrees_with_its_support(outcome, identified):
    rng = np.random.default_rng(3)
    z, (w, q, v, e) = rng.integers(2, size=3000), rng.normal(size=(4, 3000))
    t = 1.5 * z + 0.5 * w - 0.7 > v
    y = w + identified * q + 0.9 * t > 0.5 * v + e
    data = pd.DataFrame({"z": z, "w": w, "q": q, "t": t * 1, "y": y})
    model = {"treatment": "t ~ z + w", "outcome": outcome}
    assert sl.factor_support(data, **model).table["identified"].any() == identified
    fit = sl.factor_binary(data, **model, components=1)
    assert any("functional form" in text for text in fit.warnings) != identified


def test_a_clear_gamma_is_not_called_near_zero():
    data = sl.simulate_factor(4, n=2000, measurements=2, shock="exponential")
    model = {"treatment": "y2 ~ x", "outcome": "y1 ~ x1 + y2", "measurements": ["y3", "y4"]}
    fit = sl.factor_binary(data, **model, components=1)
    assert fit.tvalues["error", "gamma"] > 5
    assert not any("near zero" in text for text in fit.warnings)


def test_an_effect_that_only_walds_interval_finds_is_not_reported():
    controls = "educ + age + agesq + married + famsize + white + unemrate"
    fit = sl.factor_binary(
        sl.load_data("alcohol"),
        treatment=f"abuse ~ ethanol + beertax + cigtax + mothalc + fathalc + {controls}",
        outcome=f"employ ~ {controls} + abuse",
        components=1,
    )
    assert fit.att(method="wald")["upper"].item() < 0 and fit.pvalues["outcome", "abuse"] > 0.1
    assert fit.att()["upper"].item() > 0
