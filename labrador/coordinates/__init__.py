"""The coordinates in which a posterior is sampled."""
