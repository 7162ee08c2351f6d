"""From an `Event` to a `Result`: section V of the paper."""
