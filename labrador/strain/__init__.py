"""From strain files and noise curves to one frozen `Event`."""
