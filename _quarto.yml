project:
  type: website
  output-dir: _docs

format:
  html:
    theme: litera
    css: styles.css
    toc: true
    grid:
      body-width: 900px
      margin-width: 180px
    html-math-method: mathml

website:
  title: selection_lab
  favicon: favicon.svg
  search: true
  page-navigation: true
  sidebar:
    style: floating
    collapse-level: 1
    contents:
      - index.ipynb
      - section: "Tutorials"
        contents:
          - tutorials/quick_start.ipynb
          - tutorials/which_method.ipynb
          - tutorials/file_to_table.ipynb
          - tutorials/horse_race.ipynb
          - tutorials/offered_prices.ipynb
          - tutorials/perceived_returns.ipynb
          - tutorials/binary_treatment.ipynb
          - tutorials/engel_curve.ipynb
          - tutorials/airline_entry.ipynb
          - tutorials/monte_carlo.ipynb
      - section: "Look up"
        contents:
          - guide/reference.ipynb
          - guide/limits.ipynb
          - classical/commands.ipynb
          - guide/replications.ipynb
          - guide/speed.ipynb
          - lab/explorers.ipynb
          - lab/datasets.ipynb
          - lab/cli.ipynb
      - section: "Classical models"
        contents:
          - classical/heckman.ipynb
          - classical/series.ipynb
          - classical/treatment.ipynb
          - classical/switching.ipynb
          - classical/biprobit.ipynb
          - classical/potential.ipynb
          - classical/data.ipynb
          - classical/probit.ipynb
          - classical/twostep.ipynb
          - classical/densities.ipynb
          - classical/peaks.ipynb
          - classical/fitting.ipynb
      - section: "Wu and Xin"
        contents:
          - contraction/operator.ipynb
          - contraction/moduli.ipynb
          - contraction/utility.ipynb
          - contraction/compression.ipynb
          - contraction/rules.ipynb
          - contraction/offers.ipynb
          - contraction/inversion.ipynb
          - contraction/data.ipynb
          - contraction/cells.ipynb
          - contraction/sieve.ipynb
          - contraction/smooth.ipynb
          - contraction/likelihood.ipynb
          - contraction/checks.ipynb
          - contraction/estimator.ipynb
          - contraction/results.ipynb
          - contraction/specification.ipynb
          - contraction/designs.ipynb
          - contraction/published.ipynb
          - contraction/replication.ipynb
      - section: "Harris"
        contents:
          - returns/model.ipynb
          - returns/designs.ipynb
          - returns/control_function.ipynb
          - returns/fieller.ipynb
          - returns/results.ipynb
          - returns/estimator.ipynb
          - returns/andrews_soares.ipynb
          - returns/projection.ipynb
          - returns/moments.ipynb
          - returns/instruments.ipynb
          - returns/confidence_set.ipynb
          - returns/envelope.ipynb
          - returns/bounds.ipynb
          - returns/published.ipynb
          - returns/replication.ipynb
          - returns/figures.ipynb
      - section: "Khan, Maurel and Zhang"
        contents:
          - factor/model.ipynb
          - factor/designs.ipynb
          - factor/estimator.ipynb
          - factor/smoothing.ipynb
          - factor/criterion.ipynb
          - factor/indices.ipynb
          - factor/rank.ipynb
          - factor/closed.ipynb
          - factor/pairs.ipynb
          - factor/laws.ipynb
          - factor/likelihood.ipynb
          - factor/search.ipynb
          - factor/effects.ipynb
          - factor/mixture.ipynb
          - factor/support.ipynb
          - factor/published.ipynb
          - factor/replication.ipynb
          - factor/evidence.ipynb
      - section: "Komunjer and Santos"
        contents:
          - independence/criterion.ipynb
          - independence/sieves.ipynb
          - independence/models.ipynb
          - independence/search.ipynb
          - independence/fitting.ipynb
          - independence/estimator.ipynb
          - independence/results.ipynb
          - independence/designs.ipynb
          - independence/replication.ipynb
      - section: "Aguirregabiria, Iaria and Sokullu"
        contents:
          - entry/selection_bias.ipynb
          - entry/markets.ipynb
          - entry/sieve.ipynb
          - entry/decisions.ipynb
          - entry/passes.ipynb
          - entry/mixture.ipynb
          - entry/search.ipynb
          - entry/selecting.ipynb
          - entry/first_step.ipynb
          - entry/shares.ipynb
          - entry/controls.ipynb
          - entry/products.ipynb
          - entry/gmm.ipynb
          - entry/second_step.ipynb
          - entry/demand.ipynb
          - entry/instruments.ipynb
          - entry/results.ipynb
          - entry/costs.ipynb
          - entry/reports.ipynb
          - entry/prices.ipynb
          - entry/equilibrium.ipynb
          - entry/industry.ipynb
          - entry/game.ipynb
          - entry/counterfactuals.ipynb
          - entry/structure.ipynb
          - entry/designs.ipynb
          - entry/airlines.ipynb
          - entry/replication.ipynb
      - section: "Monte Carlo"
        contents:
          - core/montecarlo.ipynb
          - core/draws.ipynb
          - core/runs.ipynb
          - core/store.ipynb
          - core/studies.ipynb
          - lab/catalogue.ipynb
      - section: "The shared core"
        contents:
          - core/errors.ipynb
          - core/files.ipynb
          - core/delimited.ipynb
          - core/spelling.ipynb
          - core/frames.ipynb
          - core/formulas.ipynb
          - core/sample.ipynb
          - core/arrays.ipynb
          - core/threads.ipynb
          - core/products.ipynb
          - core/linear.ipynb
          - core/special.ipynb
          - core/bivariate.ipynb
          - core/normal_mixture.ipynb
          - core/optimize.ipynb
          - core/likelihood.ipynb
          - core/covariance.ipynb
          - core/inference.ipynb
          - core/results.ipynb
          - core/effects.ipynb
          - core/tables.ipynb
          - core/compare.ipynb
          - core/plots.ipynb
      - section: "The lab"
        contents:
          - lab/demo.ipynb
          - lab/scenes.ipynb
          - lab/panel.ipynb
          - api.ipynb
