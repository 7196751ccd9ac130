"""What the prose of the tutorials claims, checked here so that no assertion is in a reader's way.

A check runs after the cell that holds its text, and its arguments are the notebook's variables.
"""

from numpy.testing import assert_allclose

CLAIMS = []


def after(page, text):
    return lambda check: CLAIMS.append((page, text, check))


@after("airline_entry", "data = sl.complete_markets(")
def _(data, sales):
    assert abs(data["passengers"].sum() / sales["passengers"].sum() - 1) < 1e-12


@after("airline_entry", "first = sl.entry_model(")
def _(first):
    assert first.n_types == 3


@after("airline_entry", 'terms = "distance + I(distance')
def _(misses, fits):
    assert abs(misses["3 types"]) < 3 < misses["2SLS"]
    assert [k for k, f in fits.items() if "prefers 3 types" in str(f.warnings)] == ["2 types"]
    assert not fits["3 types"].warnings


@after("airline_entry", "costs = {")
def _(costs):
    assert abs(costs["3 types"].params["cost", "wage"] - 0.12) < 0.01


@after("airline_entry", 'merger = fits["3 types"].count')
def _(rise):
    assert rise.min() > -1e-9 and rise.groupby("carrier").mean().idxmax() in ("AA", "US")


@after("airline_entry", 'fit, owners = fits["3 types"],')
def _(changes):
    assert (
        changes["merger"]["consumer_surplus"] < changes["US's fares held"]["consumer_surplus"] < 0
    )


@after("attrition", 'report.plot(outcome="read3")')
def _(report):
    small = report.table.xs("small", level="arm")
    assert small.loc[("readk", "shift"), "lower"] > 0 > small.loc[("read3", "shift"), "bound_lower"]


@after("engel_curve", "crossings = [int((np.diff(curv")
def _(crossings):
    assert crossings[0] > 0 == crossings[1]


@after("engel_curve", "print(fit.specification_test())")
def _(fit):
    assert fit.conf_int().loc[("index", "income"), "upper"] < 1


@after("engel_curve", 'families = sl.load_data("expen')
def _(fit):
    assert fit.degree == 1 and not fit.warnings and fit.instrument_strength()["F"].min() > 100


@after("engel_curve", "slope = fit.average_derivative")
def _(pence):
    assert 15 < pence["lower"] < pence["upper"] < 25


@after("horse_race", "def slope(")
def _(table):
    winners = table["rmse"].groupby(level=0, sort=False).idxmin().str[1]
    assert winners.tolist() == ["Heckman", "series", "contraction"]


@after("horse_race", "def three_jobs(")
def _(table):
    winners = table["rmse"].groupby(level=0, sort=False).idxmin().str[1]
    assert winners.iloc[0] in ("lee", "dahl")
    assert winners.iloc[1:].tolist() == ["dubin_mcfadden", "contraction"]


@after("monte_carlo", "sl.load_run(")
def _(stored, strong):
    assert stored.draws.equals(strong.draws[strong.draws["rep"] < 20])


@after("offered_prices", 'gaps = mark(ketchup, shelf, "p')
def _(gaps):
    assert gaps.loc["recovered", "mean"] < 0.5 * gaps.loc["seen", "mean"]


@after("offered_prices", "slope, utility = full_logit(sh")
def _(low, slope, high):
    assert low < slope < high


@after("offered_prices", 'gaps = mark(heating, houses, "')
def _(heating, gaps):
    assert heating.params.iloc[0] > 0
    assert gaps.loc["recovered", "mean"] > gaps.loc["seen", "mean"]


@after("offered_prices", 'known = full_logit(houses, ["c')
def _(gaps):
    assert gaps.loc["recovered", "mean"] < gaps.loc["seen", "mean"]


@after("offered_prices", 'costs = houses.pivot(index="tr')
def _(corrections):
    assert (corrections.loc[0.7] < 0.5 * corrections.loc[0]).all()


@after("offered_prices", 'heinz = ["heinz28", "heinz32",')
def _(loss, answer):
    assert answer["lower"].iloc[-1] < loss < answer["upper"].iloc[-1]


@after("standard_errors", "fits = {")
def _(fits):
    errors = {name: fit.bse["outcome", "educ"] for name, fit in fits.items()}
    assert errors["Clustered"] > 1.4 * errors["Robust"]
    assert_allclose(errors["Bootstrap"], errors["Clustered"], rtol=0.2)


@after("survey_weights", "fits = {")
def _(fits):
    whole, plain, weighted = (fit.population("mean").iloc[0] for fit in fits.values())
    assert abs(weighted["estimate"] - whole["estimate"]) < 2 * weighted["std_error"]
    assert plain["estimate"] - whole["estimate"] > 4 * plain["std_error"]


@after("bids_and_wages", "everyone = sl.simulate_auctions(")
def _(quartiles):
    assert_allclose(quartiles.iloc[:, [1, 3]], quartiles.iloc[:, [2, 4]], atol=0.025)


@after("bids_and_wages", "policies = {")
def _(policies):
    assert_allclose([x.loc["price", "estimate"] for x in policies.values()], -0.04, atol=0.005)


@after("bids_and_wages", "markups = scoring.markups()")
def _(scoring, markups):
    assert (abs(scoring.params - [-8, 0.5]) < 3 * scoring.bse).all()
    assert markups["truth"].between(markups["lower"], markups["upper"]).all()


@after("bids_and_wages", "gains = roy.gains()")
def _(gains, seen, gap):
    assert (abs(gains["estimate"] - gains["truth"]) < 0.03).all()
    assert seen > gap.mean() + 0.1


@after("bids_and_wages", "line = roy.regression(")
def _(line):
    assert (abs(line.params - [0.8, 0.3]) < 3 * line.bse).all()


@after("bids_and_wages", "change = roy.counterfactual(")
def _(answer):
    assert_allclose(answer["estimate"], answer["truth"], atol=0.007)


@after("binary_treatment", 'controls = "lfaminc + motheduc')
def _(support):
    assert support.sign == 1 and not support.table["identified"].any()


@after("binary_treatment", "bounds = support.fit.ate_bound")
def _(bounds):
    assert (
        0.02 < bounds.loc["Shaikh-Vytlacil", "lower"] < bounds.loc["Shaikh-Vytlacil", "upper"] < 0.1
    )


@after("binary_treatment", 'scores = [f"{score} ~ {control')
def _(effects):
    assert abs(effects["one shock"] - effects["bivariate probit"]) < 0.01
    assert 0 < effects["test scores"] < 0.6 * effects["bivariate probit"]


@after("binary_treatment", "compliers = support.fit.late()")
def _(compliers):
    assert (
        0.08 < compliers.loc["LATE", "estimate"] < 0.1 and 0 < compliers.loc["LATE", "lower"] < 0.02
    )


@after("binary_treatment", "print(*rank.warnings)")
def _(lower, upper, rank):
    assert lower < rank.params["outcome", "cathhs"] < upper


@after("perceived_returns", 'households = sl.load_data("app')
def _(apples):
    assert apples.specification_test().pvalue > 0.05


@after("perceived_returns", "worth = apples.willingness_to_")
def _(worth, households):
    assert 1.2 < worth.loc["mean", "estimate"] < 1.3 and 0.85 < households["regprc"].mean() < 0.9


@after("perceived_returns", "subsidy = apples.policy(subsid")
def _(take_up, cost, surplus):
    assert round(take_up, 2) == 0.14 and 0.09 < (cost - surplus) / take_up < 0.1


@after("perceived_returns", 'offers = sl.load_data("causald')
def _(results):
    assert results.specification_test("price").pvalue < 1e-6


@after("perceived_returns", "flexible = sl.perceived_return")
def _(flexible, results):
    assert (
        flexible.llf > results.llf + 50
        and round(flexible.specification_test("price").pvalue, 3) == 0.003
    )


@after("perceived_returns", "target = flexible.policy(take_")
def _(target):
    assert 0.5 < target.loc["subsidy", "estimate"] < 0.6


@after("perceived_returns", "probit = sl.perceived_returns(")
def _(probit):
    assert probit.has_scale


@after("perceived_returns", "probit.fieller()")
def _(probit):
    assert 9 < probit.fieller().loc[("error", "sigma"), "upper"] < 10


@after("perceived_returns", "fit = sl.perceived_returns(stu")
def _(fit):
    assert 10 < fit.first_stage_f < 13 and fit.exogeneity.pvalue > 0.5


@after("perceived_returns", "lower, upper = fit.conf_int().")
def _(lower, upper):
    assert lower < 0 < 1 < upper


@after("perceived_returns", "gain = fit.take_up(0.25, chang")
def _(gain):
    assert 0.015 < gain["estimate"].iloc[0] < 0.025


@after("perceived_returns", 'with warnings.catch_warnings(action="ignore"):  # the table ')
def _(bounds):
    assert bounds.at_limit and not bounds.converged
