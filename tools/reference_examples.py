"""An example of each public call, for its reference page.

A page shows its own section, after those earlier statements that define the names that it uses.
"""

# %% setup
import numpy as np
import pandas as pd

import selection_lab as sl

mroz = sl.load_data("mroz")
works, wage = "inlf ~ educ + exper + age + kidslt6", "lwage ~ educ + exper"
pupils = sl.simulate_factor(n=500)
treated = {"treatment": "y2 ~ x", "outcome": "y1 ~ x1 + y2"}
markets, ids = sl.simulate_entry(n=600), {"market": "market", "product": "firm"}
shelf = pd.DataFrame(
    {"market": 1, "firm": ["A", "B"], "quality": [3.0, 4.0], "cost": 1.5, "fixed": 0.1}
)

# %% heckman
fit = sl.heckman(mroz, selection=works, outcome=wage)

# %% quantile_selection
sl.quantile_selection(mroz, selection=works, outcome=wage, quantiles=0.5).distribution(0.5)

# %% selection_bounds
sl.selection_bounds(mroz, selection="inlf", outcome="wage", assume="positive").quantile(0.5)

# %% sensitivity
sl.sensitivity(mroz, selection=works, outcome=wage, target="mean").verdict(above=0.7)

# %% lee_bounds
trial = pd.DataFrame({"trained": [0, 1] * 60, "wage": [5, 6, np.nan, 9, 7, 8] * 20})
sl.lee_bounds(trial, outcome="wage", treatment="trained").effect_interval()

# %% attrition
trial = pd.DataFrame({"arm": ["cash", "none"] * 60, "wage": [5, 6, np.nan, 9, 7, 8] * 20})
sl.attrition(trial, outcomes="wage", treatment="arm", control="none").table

# %% tobit
sl.tobit(mroz, outcome="hours ~ educ + kidslt6").marginal_effects(kind="expected")

# %% save
sl.save(fit, "wages.json")

# %% load
sl.save(fit, "wages.json")
sl.load("wages.json").conf_int()


# %% fit_model
class Line(sl.Model):
    def parameters(self):
        return self.slopes("outcome")

    def steps(self):
        reads = ["outcome", self.values("outcome")]
        return [self.maximize(lambda index, y: -((y - index) ** 2), reads, likelihood=False)]


sl.fit_model(mroz, Line, [sl.Part("outcome", "hours ~ educ")])

# %% weighting
sl.weighting(mroz, selection=works, outcome=wage).population(["mean", "median"], by="city")

# %% decompose
country, towns = (sl.heckman(t, selection=works, outcome=wage) for _, t in mroz.groupby("city"))
sl.decompose(towns, country)

# %% pool
sl.pool([sl.tobit(filled, outcome="hours ~ lwage") for filled in fit.impute(5)])

# %% lr_test
sl.lr_test(fit, sl.heckman(mroz, selection=works, outcome=wage + " + city"))

# %% compare
sl.compare({"ML": fit}, stars=True).save("wages.tex")

# %% probit_selection
sl.probit_selection(mroz, selection=works, outcome="I(wage > 5) ~ educ")

# %% treatment_regression
sl.treatment_regression(mroz, treatment=works, outcome="log(faminc) ~ inlf + educ")

# %% switching_regression
income = "log(faminc) ~ educ"
sl.switching_regression(mroz, selection=works, outcome0=income, outcome1=income).ate()

# %% biprobit
sl.biprobit(pupils, **treated).ate(method="profile")

# %% count_selection
sl.count_selection(
    sl.load_data("crime1"),
    selection="I(qemp86 > 0) ~ pcnv + black + hispan + durat",
    outcome="narr86 ~ pcnv + black + hispan",
).rate_ratios()

# %% ordered_selection
paid = mroz.assign(pay=np.digitize(mroz["wage"], [2.5, 4, 6]))
sl.ordered_selection(paid, selection=works, outcome="pay ~ educ", limits=[2.5, 4, 6])

# %% multinomial_selection
sl.multinomial_selection(
    mroz.assign(job=np.digitize(mroz["hours"], [1, 1500])),
    choice="job ~ educ + exper + age + kidslt6",
    outcome=wage,
    method="lee",
)

# %% panel_selection
sl.panel_selection(
    sl.load_data("wagepan"),
    selection="union ~ expersq + married + manuf",
    outcome="lwage ~ expersq + married",
    entity="nr",
    time="year",
).selection_test()

# %% marginal_treatment_effects
sl.marginal_treatment_effects(
    mroz, treatment=works, outcome="log(faminc) ~ educ", method="polynomial"
).mte([0.25, 0.75])

# %% bivariate_normal_cdf
sl.bivariate_normal_cdf(0, 0, 0.5)  # one third

# %% load_data
sl.load_data("cps91")

# %% read_data
mroz.to_stata("mroz.dta", write_index=False)
sl.read_data("mroz.dta")

# %% simulate_offers
sl.simulate_offers(n=1000, dgp=2)

# %% offered_distribution
sl.offered_distribution(
    sl.simulate_offers(),
    choice="seller",
    outcome="log_price",
    utility={1: "x1"},
    given="x2",
)

# %% simulate_auctions
sl.simulate_auctions(n=300, recorded=2)

# %% auction
sl.auction(
    sl.simulate_auctions(n=400, recorded=2),
    auction="project",
    bid="bid",
    bidders="n",
    rule="lowest",
    scale="estimate",
).markups()

# %% simulate_scoring_auctions
sl.simulate_scoring_auctions(n=300)

# %% RandomUtility
sl.RandomUtility(-1.0, link="logit")

# %% invert_selection
sl.invert_selection({"A": [1, 2, 2], "B": [1, 3]}, sl.RandomUtility(-0.5)).mean("A")

# %% apply_selection
sl.apply_selection({"A": [1, 2, 2], "B": [1, 3]}, sl.RandomUtility(-0.5)).shares

# %% contraction_moduli
sl.contraction_moduli([(0, 1), (0, 1)], sl.RandomUtility(-1.0))

# %% contraction_distance
sl.contraction_distance([[0.5, 0.5]], [[0.2, 0.8]])

# %% simulate_returns
sl.simulate_returns(n=600)

# %% perceived_returns
sl.perceived_returns(sl.simulate_returns(), choice="s ~ 1", price="price", instruments="z")

# %% returns_bounds
sl.returns_bounds(sl.simulate_returns(n=600), choice="s ~ 1", price="price", instruments="z")

# %% simulate_factor
sl.simulate_factor(n=500)

# %% factor_binary
sl.factor_binary(pupils, **treated, components=1).ate()

# %% factor_support
sl.factor_support(pupils, **treated)

# %% simulate_duopoly
sl.simulate_duopoly(n=200)

# %% nonseparable_regression
sl.nonseparable_regression(mroz, formula="log(faminc) ~ educ", degree=1, cov="robust")

# %% simulate_entry
sl.simulate_entry(n=600, design="panel")

# %% simulate_endogenous
sl.simulate_endogenous(n=200)

# %% simulate_entry_game
sl.simulate_entry_game(n=50, draws=4)

# %% simulate_airlines
sl.simulate_airlines(routes=20, quarters=2)

# %% simulate_airline_sales
sl.simulate_airline_sales(routes=20, quarters=2).sales

# %% complete_markets
sl.complete_markets(markets.query("active == 1"), **ids, markets=range(600))

# %% rival_instruments
sl.rival_instruments(markets, market="market", columns="size")

# %% simulate_many_products
sl.simulate_many_products(n=50, products=20)

# %% entry_table
sl.entry_table(markets, **ids, columns=["size", "x"])

# %% entry_model
sl.entry_model(markets, **ids, entry="active ~ size + x + w", starts=2)

# %% entry_demand
demand = sl.entry_demand(
    markets,
    **ids,
    entry="active ~ size + x + w",
    starts=2,
    demand="share ~ x + C(firm)",
    price="price",
    instruments="w + rival_x + rival_w",
)

# %% compare_markups
sl.compare_markups({"corrected": demand})

# %% plot_markups
sl.plot_markups({"corrected": demand})

# %% bertrand_prices
sl.bertrand_prices(shelf, **ids, quality="quality", cost="cost", alpha=-2)

# %% entry_equilibrium
sl.entry_equilibrium(shelf, **ids, quality="quality", cost="cost", fixed_cost="fixed", alpha=-2)

# %% monte_carlo
sl.monte_carlo(
    lambda rng: rng.normal(size=50), {"mean": np.mean}, truth=0, n_jobs=1, store="means"
).summary()

# %% load_run
sl.monte_carlo(lambda rng: rng.normal(size=50), {"mean": np.mean}, n_jobs=1, store="run")
sl.load_run("run").draws

# %% replications
sl.replications()

# %% replicate
sl.replicate("classical/placebo", reps=1, n_jobs=1)

# %% explore
sl.explore("contraction")
