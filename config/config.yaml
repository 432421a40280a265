# yaml-language-server: $schema=schema.json
# The paper: Shin and Antonelli, Biometrics, doi 10.1111/biom.13837. docs/reference/config-keys.md has every key.
# Edit freely: a rerun fits only what is new or changed.
study: paper                # writes results/paper/ and figures/paper/
aim: >-
  To reproduce the simulations of Shin and Antonelli: how accurate is their doubly robust estimator of the
  conditional average treatment effect, and do its intervals hold, beside those of its competitors?
seed: 1
replicates: 500
sample_sizes: [200, 500, 750, 1000]
locations: 100              # the points at which the effect is scored; or a CSV with columns x1, x2, ...

extends:
  - claims.yaml             # the paper's claims, which results/paper/ledger.md judges; "claims: null" leaves them out
  - nhanes.yaml             # the variables and treatment rules of the two real analyses
nhanes:                     # "nhanes: null" leaves them out
  repeats: 30               # seeds, for the Monte Carlo error of the claims about them
  folder: null              # a folder with the .xpt files; without one they are downloaded from the CDC

# The paper states none of these. docs/method.md gives the reasons, and the other settings.
settings:
  draws: 1000               # posterior draws kept
  resamples: 500            # for the bootstrap term of the variance
  clip: 0.01                # propensities are held within [clip, 1 - clip]; 0 turns that off
  glm:
    link: logit             # or probit
    engine: stanli          # or cmdstanpy
    max_depth: 2            # short trajectories suit these small models; the library's default is 10
  dml: {folds: 2, resamples: 50}
  cf: {library: drcate}     # or econml: the same forest, many times slower

methods:
  DML-RF.boot: {forest: {refit_trees: 100}}   # smaller outcome forests in the 50 refits, which hardly moves the SEs

# Covariates are independent standard normals, and y = baseline + effect * t + noise.
scenarios:
  linear:
    title: Linear
    p: 10
    modifiers: 10           # V is x1..x10
    propensity: Phi(0.3*x1 - 0.3*x2 + 0.3*x3 - 0.3*x4)
    baseline: 0.9*x1 - 0.6*x3 + 0.6*x4 + 0.7*x6
    effect: 0.3 + 0.4*x1 - 0.2*x2 + 0.7*x8
    noise_sd: 1
    basis: linear
    methods: [DR-Linear, DR-BART, DR-Linear-SS, DR-BART-SS, BART, BCF, CF,
              DML-Linear, DML-RF, DML-Linear.boot, DML-RF.boot]

  nonlinear:
    title: Nonlinear
    p: 10
    modifiers: 10
    propensity: Phi((x1 > 0) - cos(x2) + 0.3*abs(x3) - sin(x4))
    baseline: cos(x1) + (x2 > 1) - 0.05*x3^3 + 0.1*exp(x4) + 1/(x6^2 + 1)
    effect: 0.3 + 0.4*x1 - 0.2*x2 + 0.7*x8
    noise_sd: 1
    basis: linear
    methods: [DR-BART, DR-BART-SS, BART, BCF, CF, DML-RF, DML-RF.boot]

  high_dimensional:
    title: High-dimensional
    p: 2 * n
    modifiers: 10
    propensity: Phi(0.3*x1 - 0.3*x2 + 0.3*x3 - 0.3*x4)
    baseline: 0.9*x1 - 0.6*x3 + 0.6*x4 + 0.7*x6
    effect: 0.3 + 0.4*x1 - 0.2*x2 + 0.7*x8
    noise_sd: 1
    basis: linear
    methods: [DR, DR-SS, DML-LASSO, DML-LASSO.boot]

  nonlinear_effect:
    title: Nonlinear effect
    p: 10
    modifiers: 10
    propensity: Phi(0.3*x1 - 0.3*x2 + 0.3*x3 - 0.3*x4)
    baseline: 0.9*x1 - 0.6*x3 + 0.6*x4 + 0.7*x6
    effect: 0.3 + 0.4*cos(x1) - 0.2*x2^2 + 0.7*abs(x8)
    noise_sd: 1
    basis: spline
    methods: [DR-Linear, DR-BART, DR-Linear-SS, DR-BART-SS, BART, CF,
              DML-Linear, DML-RF, DML-Linear.boot, DML-RF.boot]

# A scenario with a method that none of these shows gets a figure of its own.
figures:
  linear_and_nonlinear:
    caption: Linear and nonlinear nuisance functions, scored at the random locations.
    scenarios: [linear, nonlinear]
    methods: [DR-Linear, DR-BART, BART, CF, DML-Linear, DML-RF]
  high_dimensional:
    caption: Twice as many covariates as rows.
    scenarios: [high_dimensional]
    methods: [DR, DML-LASSO]
  nonlinear_effect:
    caption: A nonlinear effect, with a spline basis.
    scenarios: [nonlinear_effect]
    methods: [DR-Linear, DR-BART, BART, CF, DML-Linear, DML-RF]
    measures: [rmse, se_ratio, coverage, abs_bias, variability]
  sample_splitting:
    caption: The estimator with sample splitting (-SS) and without, for ten covariates.
    scenarios: [linear, nonlinear, nonlinear_effect]
    methods: [DR-Linear, DR-Linear-SS, DR-BART, DR-BART-SS]
  sample_splitting_high_dimensional:
    caption: The estimator with sample splitting (-SS) and without, for twice as many covariates as rows.
    scenarios: [high_dimensional]
    methods: [DR, DR-SS, DML-LASSO]
  observed_locations:
    caption: Linear and nonlinear nuisance functions, scored at each data set's own rows.
    scenarios: [linear, nonlinear]
    methods: [DR-Linear, DR-BART, BART, BCF, CF, DML-Linear, DML-RF]
    locations: observed
  bootstrap:
    caption: DML with its own standard errors and with those of the bootstrap (.boot).
    scenarios: [linear, nonlinear, high_dimensional, nonlinear_effect]
    methods: [DML-Linear, DML-Linear.boot, DML-RF, DML-RF.boot, DML-LASSO, DML-LASSO.boot]
    se_ratio_limit: 2
