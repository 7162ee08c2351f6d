"""Simulating a training set and fitting a model to it: section IV of the paper."""
