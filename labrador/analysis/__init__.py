"""One event from its settings to a checked `Result`."""
