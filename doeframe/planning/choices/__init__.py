"""Designing choice experiments."""
