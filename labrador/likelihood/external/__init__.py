"""The extrinsic integral of a model that can only be called, and whose calls are costly."""
