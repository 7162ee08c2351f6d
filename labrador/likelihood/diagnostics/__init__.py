"""The checks and figures of a posterior that depend on what its waveform has: see `diagnosis`."""
