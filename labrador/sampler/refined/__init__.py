"""Importance sampling of the intrinsic parameters, with the extrinsic ones integrated out."""
