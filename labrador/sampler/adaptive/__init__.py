"""Adaptive importance sampling, in any number of dimensions and with no physics."""
