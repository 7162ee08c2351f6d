"""The parameter representation: section III of the paper."""
