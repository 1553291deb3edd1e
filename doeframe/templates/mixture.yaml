# Mixture: the factors are parts of a whole.
#
#   doeframe design mixture.yaml -o runs.csv

factors:
  flour:  {range: [40, 70]}   # each component's least and greatest share
  sugar:  {range: [10, 35]}
  butter: {range: [10, 35]}
  # A process factor stays out of the mixture below:
  # oven: {range: [170, 200]}

# In every run these sum to the total.
mixture: {components: [flour, sugar, butter], total: 100}

constraints:
  - sugar <= 2*butter

# Scheffé's form: each component and each pair, with no intercept. Or: linear, special-cubic, cubic.
model: quadratic

runs: 12

seed: 1   # the same seed gives the same runs in the same order
