"""Finding the signal: the phase basis, template banks, triggers, and the ridge of a trigger."""
