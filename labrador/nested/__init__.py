"""The ground truth: cogwheel's likelihoods, sampled by nautilus."""
