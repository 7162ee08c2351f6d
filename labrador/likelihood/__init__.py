"""The likelihood: on the full grid, by relative binning, and with extrinsic integrals."""
