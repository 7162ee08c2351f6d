"""Injection campaigns: the events that a population gives, and its selection function."""
