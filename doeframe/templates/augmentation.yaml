# Augmentation: add the best runs to those that you have made.
#
#   doeframe design augmentation.yaml -o runs.csv

factors:
  temperature: {range: [150, 200]}
  time:        {range: [10, 30]}
  pressure:    {range: [1, 3]}

# A table with a column for each factor; a filled-in run sheet will do. Its runs come first in
# the new sheet, unchanged and with all their columns. They need not be at the planned settings.
existing: augmentation.csv

# Those runs could fit only a linear model. The new ones complete a quadratic.
model: quadratic

# New runs only.
runs: 8

seed: 1   # the same seed gives the same runs in the same order
