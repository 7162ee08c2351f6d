"""The method of Roulet et al. (2026): features, coordinates, the networks, and their training.

Sections and tables are those of that paper (arXiv:2604.08897). The way from data to a draw is:

    features/     the strain, as a reference waveform and what is left of it: the paper's d
    model/        a flow draws theta_R given d, and trees draw the label of a fold
    coordinates/  theta_R -> theta_F -> theta_T -> a source, each step with its Jacobian

`training/` makes a model from simulations, and `posterior.py` applies one to an event.

Unless a docstring says otherwise, an array's first axis, n, counts simulations or draws. There are
two detectors. The *primary* is the one that coordinates are relative to, and the other is the
*secondary*. Units are seconds, Hz, radians, Mpc and solar masses in the detector frame.

A trained model depends on every constant in `features/`, `coordinates/` and `model/` that shapes
its inputs or its coordinates. To change one is to change what stored models mean.
"""
