"""Checks of `labrador mix`."""

from labrador.trust.check import Check

MEMBER_UNTRUSTED = Check(
    "member-untrusted",
    "untrusted",
    "One of the results is not to be trusted",
    "Mend that one, or mix the others without it.",
)
MEMBER_WARNED = Check(
    "member-warned", "warning", "One of the results has a warning", "See its own findings."
)
UNLIKE_MEMBERS = Check(
    "unlike-members",
    "warning",
    "The results have different priors, or different parameters",
    "Give each run the same `--prior`, and ranges that every model allows.",
)
