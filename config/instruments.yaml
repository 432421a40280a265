# Instruments. docs/evidence.md reads the results. It needs R with grf, and EconML.
study: instruments
aim: To judge the default with an instrument, beside grf's instrumental forest and EconML's DRIV, and as the instrument weakens.
seed: 2028
replicates: 20
sample_sizes: [2000]

methods:
  Default: {like: DR-Flex}
  grf: {function: r/grf_instrument.R:fit, time_limit: 600, replicates: 10}
  DRIV: {function: instruments.py:driv, time_limit: 600, replicates: 10}

scenarios:
  forests:
    title: Athey, Tibshirani and Wager
    generator: instruments.py:athey
    sweep: {design: [additive, joint]}
    methods: [Default, grf, DRIV]
  weakening:
    title: From a strong instrument to none
    p: 3
    modifiers: 0
    propensity: expit(0.5 * x2)
    uptake: Phi(2 * hidden + strength * offer)
    confounding: 2
    baseline: x2 + sin(x1)
    effect: 1
    sweep: {strength: [0, 0.2, 0.6, 3]}
    sample_sizes: [500]
    replicates: 200
    methods: [Default]
