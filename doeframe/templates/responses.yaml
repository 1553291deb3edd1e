# Responses: choose runs that each measure several things, which share parameters.
#
#   doeframe design responses.yaml -o runs.csv

factors:
  t: {range: [0.5, 20]}   # hours

# Each response has a mean and the standard deviation of its error, which decides how much it counts.
# An sd may be an expression, such as 0.01 + 0.05*q*k*t. The errors are independent.
model:
  responses:
    conversion: {mean: top*(1 - exp(-k*t)), sd: 0.02}
    impurity: {mean: q*k*t, sd: 0.1}
  parameters: {top: 0.9, k: 0.3, q: 0.05}   # your best guesses, or priors: see `doeframe init prior`

runs: 6

seed: 1   # the same seed gives the same runs in the same order
