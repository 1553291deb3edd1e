# Split plot: some factors are too costly to change between runs.
#
#   doeframe design split-plot.yaml -o runs.csv

factors:
  oven:    {range: [180, 240], hard_to_change: true}   # set once for each whole plot
  time:    {range: [20, 40], step: 5}
  coating: {categories: [wax, resin]}

model: quadratic

# The runs in each whole plot. Reset the oven between plots, even to the same setting.
# For days or batches, with no factor that is hard to change, write `blocks:` instead.
whole_plots: [4, 4, 4, 4, 4, 4]

# The variance between whole plots over that between runs. A rough guess is enough.
variance_ratio: 1

seed: 1   # the same seed gives the same runs in the same order
