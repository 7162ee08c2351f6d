"""Many results as one catalogue: a page, tables, and samples for population inference."""
