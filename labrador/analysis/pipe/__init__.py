"""`--settings FILE.ini`: a bilby_pipe configuration, as arguments of `labrador.infer`."""
