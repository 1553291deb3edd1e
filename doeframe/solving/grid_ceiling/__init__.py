"""What can be known of a grid that is never listed: a sample that spans it, and a ceiling.

`ceiling` takes the less of two: `termwise`, for models whose terms are products; and `priced`, for
grids that there is time to go through. `termwise` takes its duals from `product_designs`, and both
write f′Bf as a polynomial by `monomials`.
"""

from doeframe.solving.grid_ceiling.ceiling import GridCeiling
from doeframe.solving.grid_ceiling.sample import spanning_sample

__all__ = ["GridCeiling", "spanning_sample"]
