"""Measuring a model as section V of the paper does: efficiencies, and a P-P test."""
