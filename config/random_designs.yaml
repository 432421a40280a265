# The library's default, on designs that nobody chose. docs/evidence.md reads the results.
study: random_designs
aim: To find out how often the default fit is right, when its covariates, treatment, functions and outcome are drawn at random.
seed: 2028                  # the method is developed on other seeds
replicates: 80
sample_sizes: [200, 500, 1000, 3000, 10000]

methods:
  Default: {like: DR-Flex}

scenarios:
  two_arms:
    title: Two arms
    generator: random_designs.py:two_arms
    methods: [Default]
  several_arms:
    title: Several arms
    generator: random_designs.py:several_arms
    treatment: several arms
    sample_sizes: [300, 1000, 3000]
    replicates: 40
    methods: [Default]
  dose:
    title: A dose
    generator: random_designs.py:dose
    treatment: dose
    sample_sizes: [300, 1000, 3000]
    methods: [Default]
  drop_out:
    title: Drop-out
    generator: random_designs.py:drop_out
    sample_sizes: [300, 1000, 3000]
    replicates: 40
    methods: [Default]
  censored:
    title: Censored times
    generator: random_designs.py:censored
    sample_sizes: [300, 1000, 3000]
    replicates: 60
    methods: [Default]
  instrument:
    title: An instrument
    generator: random_designs.py:instrument
    sample_sizes: [500, 1500, 4000]
    replicates: 50
    methods: [Default]

figures:
  coverage:
    caption: How often the 95% intervals of the average and of the rows' effects hold the truth.
    scenarios: [two_arms, several_arms, dose, drop_out, censored, instrument]
    measures: [ate_coverage, coverage]
