# Which settings of a reactor give the best yield?
#
#   doeframe design examples/reactor.yaml -o runs.csv
#
# For other kinds of experiment, see `doeframe init`.

factors:
  temperature: {range: [150, 200]}          # °C; any setting in between
  time:        {range: [10, 30], step: 5}   # minutes; only 10, 15, ... 30
  catalyst:    {categories: [A, B, C]}

constraints:
  - temperature + 2*time <= 240                    # hot and long together chars the product
  - not (catalyst == "C" and temperature > 180)    # C breaks down

model: quadratic
runs: 18
seed: 1
