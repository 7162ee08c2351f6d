"""Waveforms that labrador knows only by calling them: LAL's, gwsignal's and bilby source models.

A `generators.Generator` makes the two polarizations of one source. `models` and `trials` find out
what a model has, and `waveform.External` pairs it with the built-in waveform that is most like it.
"""
