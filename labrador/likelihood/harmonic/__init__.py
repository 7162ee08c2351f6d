"""The likelihood of waveforms with precession or higher modes, one harmonic at a time."""
