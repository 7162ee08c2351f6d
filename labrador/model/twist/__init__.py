"""IMRPhenomXP, with or without tides, and IMRPhenomXPHM: in batches, and faster than from LAL.

Those models twist up the modes of an aligned-spin binary by three Euler angles (Pratten et al.
2021, arXiv:2004.06503), and LAL spends four fifths of its time on that. Here LAL still makes the
modes (`modes.h`), but the angles and the rotation are our own, and take several frequencies in each
instruction. `harmonics` joins them.
"""
