# Dose-response: choose the doses that best estimate a nonlinear curve.
#
#   doeframe design dose-response.yaml -o runs.csv

factors:
  dose: {range: [0, 150]}   # or the doses that you can make: {levels: [0, 5, 10, 25, 50, 150]}

# The best doses depend on the parameters, so give your best guess of each.
# Try other guesses to see how far the doses move.
model:
  mean: e0 + emax*dose/(ed50 + dose)
  parameters: {e0: 0, emax: 1, ed50: 25}

# D estimates all the parameters. For ed50 alone: {name: Ds, terms: [ed50]}
criterion: D

# The number of subjects; `approximate` gives each dose's share instead.
runs: 30

seed: 1   # the same seed gives the same runs in the same order
