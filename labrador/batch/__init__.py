"""Many events, where nothing that happens to one stops the rest, and none is analysed twice."""
