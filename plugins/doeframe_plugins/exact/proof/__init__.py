"""Proofs that an exact design is the best: safe screening, then branch and bound."""
