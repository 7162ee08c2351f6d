"""The method of Roulet et al. (2026): features, coordinates, the networks, and their training."""
