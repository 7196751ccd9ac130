filters: [readme.lua, offline.lua, lessons.lua]
wrap: none

format:
  html:
    theme: litera
    css: styles.css
    toc: true
    grid:
      sidebar-width: 300px
      body-width: 900px
      margin-width: 180px
    html-math-method: mathml
    include-after-body:
      text: |
        <script>
        // nbdev opens all exported source. A short block belongs beside its derivation, but a long
        // one buries the lesson, so it is folded under the names that it defines.
        for (const block of document.querySelectorAll("details.code-fold[open]")) {
          const source = block.querySelector("pre").textContent;
          const names = [...source.matchAll(/^(?:def|class) (\w+)/gm)].map(found => found[1]);
          if (names.length) block.querySelector("summary").textContent = `Source of ${names.join(", ")}`;
          block.open = source.split("\n").length <= 20;
        }
        // Chromium sets no space around a function's name, so "a cosh t" would read "acosht".
        for (const mark of document.querySelectorAll("mrow > mo:last-child")) {
          if (mark.textContent !== "\u2061") continue;
          const { previousElementSibling: before, nextElementSibling: after, style } = mark.parentNode;
          if (before && before.tagName !== "mo") style.paddingLeft = "0.17em";
          if (!after?.textContent.startsWith("(")) style.paddingRight = "0.17em";
        }
        // A formula or a table that is cut off at the edge of the screen can look complete.
        function markWide() {
          document.querySelectorAll(".scroll-note").forEach(note => note.remove());
          for (const item of document.querySelectorAll("main :is(math, .cell-output, table)")) {
            item.classList.remove("wide", "scrolls");
            const inline = item.matches("math[display=inline]") && !item.closest("table");
            const room = item.closest("p, li, div").clientWidth;
            if (inline && item.getBoundingClientRect().width > room) item.classList.add("wide");
            if (!item.clientWidth || item.scrollWidth <= item.clientWidth + 2) continue;
            if (getComputedStyle(item).overflowX !== "auto") continue;
            item.classList.add("scrolls");
            item.insertAdjacentHTML("afterend", '<span class="scroll-note">Scroll for the rest →</span>');
          }
        }
        for (const event of ["load", "resize"]) addEventListener(event, markWide);
        </script>

website:
  title: selection_lab
  favicon: favicon.svg
  search: true
  page-navigation: true
  # Quarto lays out a page's whole sidebar anew, so three short ones halve the time of the build.
  sidebar:
  - id: calls
    title: selection_lab
    style: floating
    collapse-level: 1
    search: true
    contents:
      - auto: "reference/*.md"
  - id: internals
    title: selection_lab
    style: floating
    collapse-level: 1
    search: true
    contents:
      - guide/internals.ipynb
      - section: "Sensitivity and weighting"
        contents:
          - lab/sensitivity/question.ipynb
          - lab/sensitivity/weighting.ipynb
          - lab/sensitivity/methods.ipynb
          - lab/sensitivity/picture.ipynb
          - core/estimation/cross_fitting.ipynb
      - section: "Means, quantiles and gaps"
        contents:
          - core/model/population/people.ipynb
          - core/model/population/statistics.ipynb
          - classical/outcomes.ipynb
          - classical/selection/quantile_population.ipynb
          - contraction/population.ipynb
      - section: "Heckman, tobit and Roy"
        contents:
          - classical/choices/equations.ipynb
          - classical/choices/probit.ipynb
          - classical/laws/normal.ipynb
          - classical/fitting.ipynb
      - section: "Copulas, quantiles and bounds"
        contents:
          - classical/laws/copula_kernels.ipynb
          - classical/laws/student.ipynb
          - classical/laws/likelihood.ipynb
          - classical/selection/rotated_quantiles.ipynb
          - classical/bounds/trimming.ipynb
          - classical/bounds/assignment.ipynb
      - section: "Counts, ratings, panels and marginal treatment effects"
        contents:
          - classical/choices/categories.ipynb
          - classical/treatment/regimes.ipynb
          - classical/treatment/local_iv.ipynb
          - classical/results.ipynb
      - section: "The contraction"
        contents:
          - contraction/choices.ipynb
          - contraction/long_tables.ipynb
          - contraction/cells.ipynb
          - contraction/smooth.ipynb
          - contraction/identification.ipynb
          - contraction/masses.ipynb
          - contraction/results.ipynb
          - contraction/fixed_point/selection_rules.ipynb
          - contraction/fixed_point/compression.ipynb
          - contraction/fixed_point/two_alternatives.ipynb
          - contraction/fixed_point/many_alternatives.ipynb
          - contraction/fixed_point/common_shock.ipynb
          - contraction/fixed_point/known_shares.ipynb
          - contraction/fixed_point/offers.ipynb
          - contraction/applications/scenarios.ipynb
          - contraction/auctions/tables.ipynb
          - contraction/auctions/likelihood.ipynb
          - contraction/auctions/search.ipynb
          - contraction/auctions/averages.ipynb
          - contraction/auctions/results.ipynb
          - contraction/auctions/scoring_rules.ipynb
          - contraction/replication/designs.ipynb
          - contraction/replication/published.ipynb
      - section: "Perceived returns"
        contents:
          - returns/demand/purchases.ipynb
          - returns/demand/declaration.ipynb
          - returns/demand/averages.ipynb
          - returns/results.ipynb
          - returns/andrews_soares.ipynb
          - returns/projection.ipynb
          - returns/instrument_functions.ipynb
          - returns/confidence_set.ipynb
          - returns/distribution_bounds.ipynb
          - returns/replication/designs.ipynb
          - returns/replication/published.ipynb
      - section: "The factor model"
        contents:
          - factor/first_stage.ipynb
          - factor/indices.ipynb
          - factor/semiparametric.ipynb
          - factor/components.ipynb
          - factor/mixture_likelihood.ipynb
          - factor/fitting/data.ipynb
          - factor/fitting/bivariate_probits.ipynb
          - factor/fitting/scale.ipynb
          - factor/fitting/mixture_fit.ipynb
          - factor/fitting/results.ipynb
          - factor/replication/designs.ipynb
          - factor/replication/published.ipynb
      - section: "Nonseparable regression"
        contents:
          - independence/sieves.ipynb
          - independence/structural_functions.ipynb
          - independence/minimisation.ipynb
          - independence/fitting.ipynb
          - independence/results.ipynb
          - independence/replication/designs.ipynb
      - section: "Demand with entry"
        contents:
          - entry/first_step/markets.ipynb
          - entry/first_step/sieve.ipynb
          - entry/first_step/pooling.ipynb
          - entry/first_step/decisions.ipynb
          - entry/first_step/e_step.ipynb
          - entry/first_step/mixture.ipynb
          - entry/first_step/em_algorithm.ipynb
          - entry/demand/share_inversion.ipynb
          - entry/demand/sales.ipynb
          - entry/demand/instruments.ipynb
          - entry/demand/gmm.ipynb
          - entry/demand/second_step.ipynb
          - entry/supply/costs.ipynb
          - entry/supply/prices.ipynb
          - entry/supply/industry.ipynb
          - entry/supply/uncertainty.ipynb
          - entry/replication/designs.ipynb
      - core/errors.ipynb
      - core/pickling.ipynb
      - section: "Data"
        contents:
          - core/data/files.ipynb
          - core/data/package_files.ipynb
          - core/data/r_files.ipynb
          - core/data/text_files.ipynb
          - core/data/written_numbers.ipynb
          - core/data/frames.ipynb
          - core/data/expressions.ipynb
          - core/data/terms.ipynb
          - core/data/formulas.ipynb
          - core/data/collinearity.ipynb
          - core/data/encoding.ipynb
          - core/data/sample.ipynb
          - core/data/design.ipynb
      - section: "Numerics"
        contents:
          - core/numerics/arrays.ipynb
          - core/numerics/compiler.ipynb
          - core/numerics/progress.ipynb
          - core/numerics/threads.ipynb
          - core/numerics/factor_matrices.ipynb
          - core/numerics/cross_products.ipynb
          - core/numerics/linear_algebra.ipynb
          - core/numerics/special.ipynb
          - core/numerics/bivariate_normal.ipynb
          - core/numerics/normal_mixture.ipynb
          - core/numerics/optimize.ipynb
          - core/numerics/jets.ipynb
          - core/numerics/quantiles.ipynb
          - core/numerics/quantile_regression/simplex.ipynb
          - core/numerics/quantile_regression/interior_point.ipynb
      - section: "Estimation"
        contents:
          - core/estimation/likelihood.ipynb
          - core/estimation/inference.ipynb
          - core/estimation/workers.ipynb
          - core/estimation/results.ipynb
          - core/estimation/storage.ipynb
      - section: "Models"
        contents:
          - core/model/parameters.ipynb
          - core/model/steps.ipynb
          - core/model/regression.ipynb
          - core/model/criteria.ipynb
          - core/model/declaration.ipynb
          - core/model/diagnostics.ipynb
          - core/model/fit.ipynb
          - core/model/estimands.ipynb
          - core/model/predictions.ipynb
          - core/model/own_models.ipynb
      - section: "Reports"
        contents:
          - core/report/tables.ipynb
          - core/report/office.ipynb
          - core/report/compare.ipynb
          - core/report/plots.ipynb
      - section: "Monte Carlo"
        contents:
          - core/simulation/draws.ipynb
          - core/simulation/scoring.ipynb
          - core/simulation/store.ipynb
          - core/simulation/studies.ipynb
      - section: "The lab"
        contents:
          - lab/catalogue.ipynb
          - lab/demo.ipynb
          - lab/explorer_scenes.ipynb
          - lab/explorer_panel.ipynb
          - compat/moved.ipynb
          - compat/pickles.ipynb
          - api.ipynb
      - section: "Source left out of the lessons"
        contents:
          - auto: "source/*.md"
  - id: main
    title: selection_lab
    style: floating
    collapse-level: 1
    search: true
    contents:
      - index.ipynb
      - guide/which_method.ipynb
      - section: "Tutorials"
        contents:
          - tutorials/quick_start.ipynb
          - tutorials/file_to_table.ipynb
          - tutorials/wage_gap.ipynb
          - tutorials/non_response.ipynb
          - tutorials/attrition.ipynb
          - tutorials/offered_prices.ipynb
          - tutorials/bids_and_wages.ipynb
          - tutorials/perceived_returns.ipynb
          - tutorials/binary_treatment.ipynb
          - tutorials/engel_curve.ipynb
          - tutorials/airline_entry.ipynb
          - tutorials/horse_race.ipynb
          - tutorials/monte_carlo.ipynb
          - lab/explorers.ipynb
      - section: "How to"
        contents:
          - how_to/standard_errors.ipynb
          - how_to/survey_weights.ipynb
          - how_to/fixed_effects.ipynb
          - how_to/marginal_effects.ipynb
          - how_to/tables.ipynb
          - guide/commands.ipynb
          - guide/new_model.ipynb
      - section: "Methods"
        contents:
          - section: "Sensitivity and weighting [Which conclusions survive?]{.question}"
            contents:
              - lab/sensitivity/ladder.ipynb
              - classical/selection/weighting.ipynb
              - lab/sensitivity/shifts.ipynb
              - lab/sensitivity/verdicts.ipynb
              - lab/sensitivity/breakdown.ipynb
              - lab/sensitivity/explorer.ipynb
              - lab/sensitivity/report.ipynb
              - lab/replication/scoreboard.ipynb
              - lab/replication/cases.ipynb
              - lab/replication/more_cases.ipynb
              - lab/replication/coverage.ipynb
          - section: "Means, quantiles and gaps [What number goes in the paper?]{.question}"
            contents:
              - core/model/population/tables.ipynb
              - core/model/population/decomposition.ipynb
              - core/model/population/imputation.ipynb
              - classical/laws/independence.ipynb
              - classical/choices/limits.ipynb
              - lab/replication/populations.ipynb
          - section: "Heckman, tobit and Roy [What would the unselected have earned?]{.question}"
            contents:
              - classical/index.ipynb
              - classical/selection/heckman.ipynb
              - classical/twostep.ipynb
              - classical/selection/series.ipynb
              - classical/selection/tobit.ipynb
              - classical/treatment/regression.ipynb
              - classical/treatment/switching.ipynb
              - classical/treatment/biprobit.ipynb
              - classical/treatment/effects.ipynb
              - classical/bounds/effect.ipynb
              - classical/replication/studies.ipynb
          - section: "Copulas, quantiles and bounds [What if the errors are not normal?]{.question}"
            contents:
              - classical/laws/normality.ipynb
              - classical/laws/heavy_tails.ipynb
              - classical/laws/copulas.ipynb
              - classical/laws/choosing.ipynb
              - classical/selection/quantiles.ipynb
              - classical/bounds/distribution.ipynb
              - classical/bounds/lee.ipynb
              - lab/attrition.ipynb
              - lab/replication/experiments.ipynb
              - classical/replication/beyond_normal.ipynb
          - section: "Counts, ratings, panels and marginal treatment effects [What if the data have another shape?]{.question}"
            contents:
              - classical/selection/counts.ipynb
              - classical/selection/ordered.ipynb
              - classical/treatment/ordered_regimes.ipynb
              - classical/treatment/multinomial.ipynb
              - classical/selection/endogenous.ipynb
              - classical/selection/panel.ipynb
              - classical/treatment/marginal.ipynb
              - classical/replication/shapes.ipynb
          - section: "The contraction (Wu and Xin) [What was offered, and refused?]{.question}"
            contents:
              - contraction/index.ipynb
              - contraction/fixed_point/operator.ipynb
              - contraction/fixed_point/moduli.ipynb
              - contraction/fixed_point/inversion.ipynb
              - contraction/likelihood.ipynb
              - contraction/estimator.ipynb
              - contraction/regression.ipynb
              - section: "From offers to policy"
                contents:
                  - contraction/applications/demand.ipynb
                  - contraction/applications/roy.ipynb
                  - contraction/applications/choice_sets.ipynb
                  - contraction/applications/random_sensitivity.ipynb
                  - contraction/applications/draws.ipynb
              - section: "Auctions"
                contents:
                  - contraction/auctions/estimator.ipynb
                  - contraction/auctions/values.ipynb
                  - contraction/auctions/checks.ipynb
                  - contraction/auctions/scoring.ipynb
                  - contraction/replication/auctions.ipynb
              - section: "In practice"
                contents:
                  - contraction/robustness/diagnostics.ipynb
                  - contraction/robustness/shifter.ipynb
                  - contraction/specification.ipynb
                  - contraction/robustness/outliers.ipynb
                  - contraction/robustness/thin_tails.ipynb
                  - contraction/robustness/bias.ipynb
                  - contraction/robustness/shared_shock.ipynb
              - contraction/replication/studies.ipynb
              - contraction/replication/markets.ipynb
              - contraction/replication/scanner.ipynb
          - section: "Perceived returns (Harris) [What do people think a choice is worth?]{.question}"
            contents:
              - returns/index.ipynb
              - returns/model.ipynb
              - returns/control_function.ipynb
              - returns/estimator.ipynb
              - returns/specification.ipynb
              - returns/demand/laws.ipynb
              - returns/demand/buyers.ipynb
              - returns/demand/policies.ipynb
              - returns/inequalities.ipynb
              - returns/bounds.ipynb
              - returns/replication/studies.ipynb
              - returns/replication/figures.ipynb
              - returns/replication/policies.ipynb
          - section: "The factor model (Khan, Maurel and Zhang) [Does a chosen treatment change a yes or a no?]{.question}"
            contents:
              - factor/index.ipynb
              - factor/model.ipynb
              - factor/estimator.ipynb
              - factor/effects.ipynb
              - factor/rank.ipynb
              - factor/least_squares.ipynb
              - factor/mixture.ipynb
              - factor/support.ipynb
              - factor/replication/studies.ipynb
              - factor/replication/evidence.ipynb
              - factor/replication/coverage.ipynb
          - section: "Nonseparable regression (Komunjer and Santos) [What if the shock does not just add?]{.question}"
            contents:
              - independence/index.ipynb
              - independence/criterion.ipynb
              - independence/moments.ipynb
              - independence/estimator.ipynb
              - independence/specification.ipynb
              - independence/instruments.ipynb
              - independence/replication/studies.ipynb
          - section: "Demand with entry (Aguirregabiria, Iaria and Sokullu) [What is demand, if firms chose to enter?]{.question}"
            contents:
              - entry/index.ipynb
              - entry/selection_bias.ipynb
              - entry/sales_tables.ipynb
              - entry/entry_tables.ipynb
              - entry/first_step/estimator.ipynb
              - entry/first_step/number_of_types.ipynb
              - entry/first_step/empty_markets.ipynb
              - entry/demand/control_functions.ipynb
              - entry/estimator.ipynb
              - entry/demand/diagnostics.ipynb
              - entry/demand/noisy_controls.ipynb
              - entry/many_products.ipynb
              - entry/first_step/markov.ipynb
              - entry/demand/consumers.ipynb
              - entry/results.ipynb
              - entry/supply/averages.ipynb
              - entry/markups.ipynb
              - entry/supply/equilibrium.ipynb
              - entry/supply/fixed_costs.ipynb
              - entry/supply/portfolios.ipynb
              - entry/supply/counterfactuals.ipynb
              - entry/merger.ipynb
              - entry/replication/studies.ipynb
              - entry/replication/extensions.ipynb
              - entry/replication/airlines.ipynb
          - section: "Inference and Monte Carlo [How sure can I be?]{.question}"
            contents:
              - core/estimation/covariance.ipynb
              - core/estimation/designs.ipynb
              - core/estimation/profile.ipynb
              - core/estimation/likelihood_ratio.ipynb
              - core/model/maximum_likelihood.ipynb
              - core/simulation/monte_carlo.ipynb
      - section: "Reference"
        contents:
          - text: "Every call"
            href: reference/index.html
          - guide/limits.ipynb
          - guide/warnings.ipynb
          - guide/notation.ipynb
          - guide/bibliography.ipynb
          - guide/replications.ipynb
          - guide/speed.ipynb
          - lab/datasets.ipynb
          - lab/cli.ipynb
      - section: "Internals"
        contents:
          - text: "How it is built"
            href: guide/internals.html
