"""What no trial can tell of a model: where its authors allow it, and what it needs installed."""

from collections.abc import Mapping
from dataclasses import dataclass, field


@dataclass(frozen=True)
class Domain:
    """Under bilby's names. Masses are in the detector frame."""

    zeros: tuple[str, ...] = ()  # Parameters that it holds at zero.
    limits: Mapping[str, tuple[float, float]] = field(default_factory=dict)


_STAR_AND_HOLE = Domain(("chi_2", "lambda_1"), {"mass_2": (0, 3)})

# LAL refuses a source beyond these. A model that is not here has its failures counted.
DOMAINS = {
    "IMRPhenomNSBH": _STAR_AND_HOLE,
    "SEOBNRv4_ROM_NRTidalv2_NSBH": _STAR_AND_HOLE,
    "NRSur7dq4": Domain(limits={"mass_ratio": (1 / 6, 1)}),
    "NRHybSur3dq8": Domain(
        limits={"mass_ratio": (1 / 9, 1), "chi_1": (-0.91, 0.91), "chi_2": (-0.91, 0.91)}
    ),
}

# gwsignal's own models: the package of each, and how to install that.
_PYSEOBNR = "pyseobnr", "run `make install-seobnr`, or see docs/waveforms.md"
PACKAGES = {
    **dict.fromkeys(("SEOBNRv5HM", "SEOBNRv5PHM", "SEOBNRv5EHM"), _PYSEOBNR),
    "TEOBResumSDALI": ("EOBRun_module", "build the DALI branch of TEOBResumS"),
}
# Without this, pyseobnr refuses a light binary whose ringdown is far above any band.
DEFAULT_ARGUMENTS = {name: {"lmax_nyquist": 1} for name in PACKAGES if name.startswith("SEOBNRv5")}

DATA_ADVICE = (
    "take it from git.ligo.org/waveforms/software/lalsuite-waveform-data, and name its folder in "
    "$LAL_DATA_PATH"
)
