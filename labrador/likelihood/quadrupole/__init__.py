"""The extrinsic integral of a waveform with aligned spins and the (2, 2) harmonic alone."""
