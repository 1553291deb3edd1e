# Kinetics: choose when to sample a system of differential equations.
#
#   doeframe design kinetics.yaml -o runs.csv

factors:
  t: {range: [0, 30]}   # hours; add any other factor, such as dose: {levels: [50, 100]}

# A dose is absorbed from the gut, and then eliminated from the blood.
model:
  rates:   # from time 0. A rate may switch with the clock, as an infusion does: 50*(t < 2)
    gut: -ka*gut
    blood: ka*gut - ke*blood
  initial: {gut: 100, blood: 0}
  time: t   # the factor; or the times at which every run is measured, such as [1, 2, 4, 8]
  mean: blood/volume   # or several `responses`: see `doeframe init responses`
  sd: 0.05 + 0.1*blood/volume   # 10% of the concentration, above a floor
  parameters: {ka: 1.5, ke: 0.1, volume: 8}   # your best guesses, or priors: see `doeframe init prior`

runs: 6

# rules: [gap(t) >= 0.5]   # if all the samples come from one subject or one batch

seed: 1   # the same seed gives the same runs in the same order
