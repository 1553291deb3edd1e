# Response surface: map a curved response, to find its best settings.
#
#   doeframe design response-surface.yaml -o runs.csv
#   doeframe design response-surface.yaml --runs 12..20     # what more runs would buy

factors:
  temperature: {range: [150, 200]}          # any setting in between
  time:        {range: [10, 30], step: 5}   # only 10, 15, ... 30
  pressure:    {range: [1, 3]}

# Every run meets these, in real units. Use comparisons, and, or, not and in.
constraints:
  - temperature + 2*time <= 240

# Main effects, two-factor interactions and squares.
model: quadratic

# I predicts best on average over the region; D estimates the coefficients best.
criterion: I

runs: 16

seed: 1   # the same seed gives the same runs in the same order
