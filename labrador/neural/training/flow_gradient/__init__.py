"""The gradient of a spline flow's loss, by hand and compiled, for training on a CPU.

torch takes each step over a whole batch, and so waits on memory for longer than it multiplies. Here
a block of rows goes forward and back through the flow while it is in the processor's cache. Tests
hold the result to sbi's own gradient.

Every array is in single precision, and rows of the training set are its last axis. `by_x` is the
gradient of the loss by x.
"""
