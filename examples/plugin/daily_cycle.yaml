# When to take 10 samples of a daily rhythm. Install the plugin in this folder first.
factors:
  hour: {range: [0, 24], step: 0.5}
model: {name: fourier, order: 2}
criterion: rms
runs: 10
seed: 1
search: {initializer: farthest, refiner: random-swaps}
