"""`refined` with precession or higher modes: each aligned-spin region is *lifted* to all of the
waveform's parameters, surveyed again, and adapted again."""
