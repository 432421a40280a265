# Kang and Schafer's study of double robustness: a study of one average, with methods of its own.
#   drcate study config/kang_schafer.yaml
study: kang_schafer
aim: To see how a doubly robust estimator fares when one of its models is wrong, and when both are.
replicates: 1000
sample_sizes: [200, 1000]

methods:
  OLS: {function: kang_schafer.py:regression, sweep: {outcome: [right, wrong]}}
  Oracle IPW: {function: kang_schafer.py:oracle_weighting}
  AIPW: {function: kang_schafer.py:doubly_robust, sweep: {outcome: [right, wrong], propensity: [right, wrong]}}
  Both wrong:
    function: kang_schafer.py:doubly_robust
    options: {outcome: wrong, propensity: wrong}
    sweep: {clip: [0.01, 0.02, 0.05, 0.1, 0.2]}

scenarios:
  mean:
    title: The mean
    generator: kang_schafer.py:draw
    modifiers: 0
    methods: [OLS, Oracle IPW, AIPW, Both wrong]

figures:
  models: {scenarios: mean, methods: [OLS, Oracle IPW, AIPW], measures: [rmse, ate_median_error, coverage]}
  clipping:
    scenarios: mean
    methods: [Both wrong, OLS outcome wrong]
    along: Both wrong
    measures: [ate_bias, ate_rmse, ate_median_error]
