# The design of Wager and Athey's (2018) first table, set in that table's layout. Our forest is not their propensity
# forest: it centres the treatment and the outcome, as grf does.
#   drcate study config/wager_athey.yaml
study: wager_athey
aim: To see whether the causal forest withstands confounding better than nearest neighbours, as the covariates grow.
replicates: 500
sample_sizes: 500

methods:
  CF: {cf: {trees: 1000, library: drcate}}
  10-NN: {function: wager_athey.py:nearest_neighbours, options: {k: 10}}
  100-NN: {function: wager_athey.py:nearest_neighbours, options: {k: 100}}

scenarios:
  confounded:
    title: Confounding, with no effect
    sweep: {p: [2, 5, 10, 15, 20, 30]}
    uniform: [0, 1]
    propensity: (1 + 20 * x1 * (1 - x1)^3) / 4
    baseline: 2*x1 - 1
    effect: 0
    methods: [CF, 10-NN, 100-NN]

tables:
  first:
    caption: The causal forest and nearest neighbours under confounding, with d covariates and 500 rows.
    scenarios: confounded
    measures: [mse, coverage]
    rows: p
    columns: [measure, method]
    digits: 2
    mcse: last_digit
    labels: {p: d, mse: Mean squared error}
