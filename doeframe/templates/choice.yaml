# Choice: choose the sets of alternatives that a survey offers its respondents.
#
#   doeframe design choice.yaml -o sets.csv

factors:
  brand:    {categories: [own, rival, premium]}
  delivery: {categories: [standard, express]}
  price:    {levels: [10, 15, 20]}

# Profiles that make no sense are never offered.
constraints:
  - not (brand == "premium" and price == 10)

# The multinomial logit. Give a part-worth for each category and a slope for each real unit, from a
# pilot study or a guess; any that is left out is 0. Each may be a prior, as for price here.
model:
  utility: brand + delivery + price   # a keyword or a formula; brand:price is an interaction
  alternatives: 3
  parameters:
    brand: [-0.3, 0, 0.5]
    delivery: [0, 0.4]
    price: {normal: [-0.1, 0.03]}
  # opt_out: -2                       # adds "none of these", with this utility

# Two versions of the questionnaire, with six sets in each. For one version, write  runs: 12
blocks: [6, 6]

# Rules count alternatives.
# rules:
#   - each(brand) == 1 per set

seed: 1   # the same seed gives the same sets in the same order
