# Outcomes that are not fully seen. docs/evidence.md reads the results. It needs R with grf.
study: unseen
aim: To judge the default on censored times beside grf, with each of its models wrong in turn, and under drop-out.
seed: 2028
replicates: 100
sample_sizes: [1000]

methods:
  Default: {like: DR-Flex}
  grf: {function: r/grf_survival.R:fit, time_limit: 600, replicates: 12}
  Wrong event: {function: unseen.py:blind, options: {models: [event]}}
  Wrong censoring: {function: unseen.py:blind, options: {models: [censoring]}}
  Both wrong: {function: unseen.py:blind, options: {models: [event, censoring]}}
  Complete rows: {function: unseen.py:complete_rows}

scenarios:
  cui:
    title: Cui et al.
    generator: unseen.py:cui
    sweep: {design: [first, second, third, fourth, hard]}
    sample_sizes: [2000]
    replicates: 30
    methods: [Default, grf]
  informative:
    title: The frail are censored first
    p: 4
    modifiers: 0
    propensity: expit(0.5 * x2)
    time: exp(0.5 * x2 + t * (0.3 + 0.5 * x1) + 0.6 * x1 + 0.7 * noise)
    censoring: exp(0.9 - 0.6 * t + 0.9 * t * x1 + noise)
    horizon: 2
    methods: [Default, Wrong event, Wrong censoring, Both wrong]
  drop_out:
    title: Drop-out by a modifier and the arm
    p: 4
    modifiers: 0
    propensity: expit(0.5 * x2)
    baseline: x2 + sin(x1)
    effect: 1 + x1
    seen: expit(1 - 0.5 * t - (0.5 + 0.5 * t) * x1)
    methods: [Default, Complete rows]
