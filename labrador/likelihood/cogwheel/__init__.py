"""cogwheel's likelihoods, which `nested` samples. They share none of the others' approximations."""
