# Logistic regression: each run ends in a yes or a no.
#
#   doeframe design logistic.yaml -o runs.csv

factors:
  height:    {range: [0.5, 3]}   # of the drop, in metres
  thickness: {range: [2, 6]}     # of the padding, in centimetres

# The chance of a break is 1 / (1 + exp(-predictor)), in real units.
# The best settings depend on the parameters, so give your best guess of each.
model:
  predictor: b0 + b1*height + b2*thickness
  parameters: {b0: -2, b1: 3, b2: -0.8}
  family: binomial   # or poisson for counts, or gamma
  link: logit        # or probit, or cloglog

# A yes or a no says little, so such experiments need many runs.
runs: 40

seed: 1   # the same seed gives the same runs in the same order
