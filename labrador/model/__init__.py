"""Detectors, waveforms and priors: arrays in, arrays out."""
