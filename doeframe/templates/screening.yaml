# Screening: find out which of many factors matter, in few runs.
#
#   doeframe design screening.yaml -o runs.csv

factors:
  temperature: {range: [60, 90]}       # any setting in between; a linear model uses the ends
  pH:          {range: [5.5, 7.5]}
  stirring:    {levels: [200, 400]}    # only these settings
  time:        {range: [2, 6]}
  salt:        {range: [0, 0.5]}
  buffer:      {categories: [phosphate, citrate]}
  supplier:    {categories: [north, south]}

# One term for each factor. To add an interaction that you suspect, write a formula:
#   model: temperature*pH + stirring + time + salt + buffer + supplier
model: linear

# With two settings a factor, a multiple of 4 lets every effect be estimated independently.
runs: 12

seed: 1   # the same seed gives the same runs in the same order
