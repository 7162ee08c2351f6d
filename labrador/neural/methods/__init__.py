"""`--method amortized` and `--method reweighted`: the paper's two uses of a trained model."""
