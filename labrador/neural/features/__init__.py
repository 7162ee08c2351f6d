"""The data representation: section II and appendix A of the paper."""
