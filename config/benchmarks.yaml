# The library's default (DR-Flex), and its models on a fixed basis (DR-Auto), beside the paper's estimator and its rivals.
# The ACIC data need: pip install --no-deps causallib
extends: config.yaml
study: benchmarks
aim: >-
  To find out which method gives the most accurate individual effects with intervals that hold, on outside
  benchmarks, on the paper's scenarios, and on effects of other shapes.
replicates: 200
sample_sizes: [200, 1000]
claims: null
nhanes: null

scenarios:
  acic2016:
    title: ACIC 2016
    benchmark: acic2016
    methods: &all [DR-Flex, DR-Auto, DR-BART, BART, BCF, CF, LinearDML, DML-RF]
  ihdp: {title: IHDP, benchmark: ihdp, replicates: 100, methods: *all}

  linear: {methods: *all}
  nonlinear: {methods: *all}
  nonlinear_effect: {methods: *all}
  high_dimensional: {sample_sizes: [200, 500], methods: [DR-Auto, DR]}

  interactions:
    title: Interactions
    p: 10
    sample_sizes: [500]
    propensity: Phi(0.6*x1*x2)
    baseline: x1*x2 + 0.5*x3
    effect: 0.5 + (x4 > 0)
    methods: *all
  steps:
    title: Steps
    p: 10
    sample_sizes: [500]
    propensity: Phi(0.3*x1 - 0.3*x2 + 0.3*x3 - 0.3*x4)
    baseline: (x1 > 0) + (x2 > 0.5)*(x3 > 0) - (x4 > -0.5)
    effect: (x1 > 0) + (x5 > 0.5)*(x6 < 0)
    methods: *all
  many_modifiers:
    title: Many modifiers
    p: 10
    sample_sizes: [500]
    propensity: Phi(0.3*x1 - 0.3*x2 + 0.3*x3 - 0.3*x4)
    baseline: 0.9*x1 - 0.6*x3 + 0.6*x4 + 0.7*x6
    effect: 0.3 + 0.25*(x1 + x2 + x3 + x4 + x5 + x6 + x7 + x8)
    methods: *all

figures:
  error_and_coverage:
    caption: The error of each row's effect, and how often its 95% interval holds the truth. Up and left is better.
    scenarios: [acic2016, ihdp, linear, nonlinear, nonlinear_effect, interactions, steps, many_modifiers]
    methods: *all
    measures: [coverage]
    against: pehe
  high_dimensional: {methods: [DR-Auto, DR]}
  linear_and_nonlinear: null
  nonlinear_effect: null
  sample_splitting: null
  sample_splitting_high_dimensional: null
  observed_locations: null
  bootstrap: null
