# Beyond the paper: overlap weights, and when the intervals hold. docs/evidence.md reads the results.
#   snakemake --cores 32 --configfile config/extensions.yaml
study: extensions
aim: >-
  To learn whether overlap weights help, whether the estimator is doubly robust, whether its posterior variance
  term is needed, how much our defaults matter, and whether its bands and its test hold.
seed: 1
replicates: 200
sample_sizes: [200, 500]
locations: 100

settings:
  cf: {trees: 1000}         # half the usual number, to halve this study's largest cost

# Variants that differ only in the second stage share one nuisance fit.
methods:
  DR-BART bootstrap term: {like: DR-BART, variance: bootstrap}
  DR-BART plug-in: {like: DR-BART, plug_in: true}
  DR bootstrap term: {like: DR, variance: bootstrap}
  DR plug-in: {like: DR, plug_in: true}
  DR-BART clip 0: {like: DR-BART, clip: 0}
  DR-BART clip 0.05: {like: DR-BART, clip: 0.05}
  DR-BART probit: {like: DR-BART, glm: {link: probit}}
  DR-BART BART propensity: {like: DR-BART, propensity_model: bart}
  DR-BART spline: {like: DR-BART, basis: spline}
  DR-BART-OW spline: {like: DR-BART-OW, basis: spline}
  DML-RF 5 folds: {like: DML-RF, dml: {folds: 5}}

scenarios:
  # The paper's linear scenario is the first point of this sweep. The shares of rows with a propensity outside
  # [0.05, 0.95] are 1%, 17% and 49%.
  linear:
    title: Linear
    p: 10
    sweep: {strength: [0.3, 0.6, 1.2]}
    propensity: Phi(strength * (x1 - x2 + x3 - x4))
    baseline: 0.9*x1 - 0.6*x3 + 0.6*x4 + 0.7*x6
    effect: 0.3 + 0.4*x1 - 0.2*x2 + 0.7*x8
    methods: [DR-BART, DR-BART-OW, BCF, CF, LinearDML, DR-BART bootstrap term, DR-BART plug-in]

  nonlinear:
    title: Nonlinear
    p: 10
    propensity: Phi((x1 > 0) - cos(x2) + 0.3*abs(x3) - sin(x4))
    baseline: cos(x1) + (x2 > 1) - 0.05*x3^3 + 0.1*exp(x4) + 1/(x6^2 + 1)
    effect: 0.3 + 0.4*x1 - 0.2*x2 + 0.7*x8
    methods: [DR-BART, DR-BART-OW, BCF, CF, LinearDML, DR-BART bootstrap term, DR-BART plug-in,
              DR-BART clip 0, DR-BART clip 0.05, DR-BART probit, DR-BART BART propensity,
              DML-RF, DML-RF 5 folds]

  high_dimensional:
    title: High-dimensional
    p: 2 * n
    modifiers: 10
    propensity: Phi(0.3*x1 - 0.3*x2 + 0.3*x3 - 0.3*x4)
    baseline: 0.9*x1 - 0.6*x3 + 0.6*x4 + 0.7*x6
    effect: 0.3 + 0.4*x1 - 0.2*x2 + 0.7*x8
    methods: [DR, DR-OW, DR bootstrap term, DR plug-in]

  nonlinear_effect:
    title: Nonlinear effect
    p: 10
    propensity: Phi(0.3*x1 - 0.3*x2 + 0.3*x3 - 0.3*x4)
    baseline: 0.9*x1 - 0.6*x3 + 0.6*x4 + 0.7*x6
    effect: 0.3 + 0.4*cos(x1) - 0.2*x2^2 + 0.7*abs(x8)
    basis: spline
    methods: [DR-BART, DR-BART-OW, BCF, CF, LinearDML]

  # Both of DR-Linear's models are linear, so a term in x3^2 makes one wrong.
  both_right: &robustness
    title: Both right
    p: 4
    modifiers: 2
    parameters: {in_propensity: 0, in_outcome: 0}
    propensity: expit(0.5*x1 - 0.5*x2 + in_propensity * (x3^2 - 1))
    baseline: 0.9*x1 - 0.6*x4 + in_outcome * x3^2
    effect: 0.3 + 0.4*x1 - 0.2*x2
    methods: [DR-Linear, DR-Linear-OW]
  propensity_wrong:
    <<: *robustness
    title: Propensity wrong
    parameters: {in_propensity: 0.8, in_outcome: 0}
  outcome_wrong:
    <<: *robustness
    title: Outcome wrong
    parameters: {in_propensity: 0, in_outcome: 0.8}
  both_wrong:
    <<: *robustness
    title: Both wrong
    parameters: {in_propensity: 0.8, in_outcome: 0.8}

  # The arms overlap only where x1 is large, and there the effect rises faster than elsewhere.
  outside_basis:
    title: Effect outside the basis
    p: 4
    modifiers: 2
    propensity: Phi(1.2*x1 - 1)
    baseline: 0.9*x1 - 0.6*x4
    effect: 0.3 + 0.5*x1^2
    methods: [DR-BART, DR-BART-OW, DR-BART spline, DR-BART-OW spline, BCF, LinearDML]

  # At size 0 the effect is constant, so a rejection is a false one.
  heterogeneity:
    title: Heterogeneity
    p: 10
    sweep: {size: [0, 0.5, 1]}
    propensity: Phi(0.3*x1 - 0.3*x2 + 0.3*x3 - 0.3*x4)
    baseline: 0.9*x1 - 0.6*x3 + 0.6*x4 + 0.7*x6
    effect: 0.3 + size * (0.4*x1 - 0.2*x2 + 0.7*x8)
    methods: [DR-BART, DR-BART-OW, DML-Linear]

figures:
  weighting:
    caption: Does weighting help? The paper's scenarios.
    scenarios: [nonlinear, nonlinear_effect, high_dimensional]
    methods: [DR-BART, DR-BART-OW, DR, DR-OW, BCF, CF, LinearDML]
  overlap:
    caption: Does weighting help? From the overlap of the paper's linear scenario to very poor overlap.
    scenarios: [linear]
    methods: [DR-BART, DR-BART-OW, BCF, CF, LinearDML]
  double_robustness:
    caption: Is it doubly robust? The last column is the control, where it should fail.
    scenarios: [both_right, propensity_wrong, outcome_wrong, both_wrong]
    measures: [abs_bias, se_ratio, coverage]
  posterior_term:
    caption: Is the posterior term needed? Both terms, the bootstrap term alone, and posterior means plugged in.
    scenarios: [linear, nonlinear, high_dimensional]
    methods: [DR-BART, DR-BART bootstrap term, DR-BART plug-in, DR, DR bootstrap term, DR plug-in]
  defaults:
    caption: How much do our defaults matter? DR-BART has clip 0.01 and a logit propensity; DML-RF has 2 folds.
    scenarios: [nonlinear]
    methods: [DR-BART, DR-BART clip 0, DR-BART clip 0.05, DR-BART probit, DR-BART BART propensity,
              DML-RF, DML-RF 5 folds]
  outside_basis:
    caption: Where does weighting mislead? A quadratic effect under poor overlap, scored against the true effect.
    scenarios: [outside_basis]
    measures: [rmse, abs_bias, coverage]
  bands_and_test:
    caption: Do the bands and the test hold? The effect is constant at size 0, and the paper's at size 1.
    scenarios: [heterogeneity]
    measures: [band_coverage, rejection_rate]
