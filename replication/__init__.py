"""Every table, figure and number of Roulet et al. (2026), made again: `make replicate`."""
