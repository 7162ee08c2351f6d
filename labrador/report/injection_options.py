"""The options of `labrador inject`. This module imports nothing heavy, so `--help` is quick."""

from math import pi

from pydantic import Field

from labrador.schema import Arguments

DEFAULT_GPS = 1_400_000_000


class InjectionOptions(Arguments, defer_build=True):
    """`Settings` checks the waveform and the frequencies, as it does those of an inference."""

    chirp_mass: float = Field(25.0, ge=0.8, le=300, description="Solar masses, detector frame.")
    mass_ratio: float = Field(0.8, ge=0.02, le=1, description="At most 1.")
    chi_1: float = Field(0.0, gt=-1, lt=1, description="Aligned spin of the heavier body.")
    chi_2: float = Field(0.0, gt=-1, lt=1, description="Aligned spin of the lighter body.")
    a_1: float | None = Field(
        None, ge=0, lt=1, description="Magnitude of a tilted spin, in place of --chi-1."
    )
    a_2: float | None = Field(None, ge=0, lt=1, description="Likewise, in place of --chi-2.")
    tilt_1: float = Field(0.0, ge=0, le=pi, description="From the orbit's axis.")
    tilt_2: float = Field(0.0, ge=0, le=pi)
    phi_12: float = Field(0.0, description="Azimuth from the first spin to the second.")
    phi_jl: float = Field(0.0, description="Azimuth of the orbit's axis about J.")
    waveform: str | None = Field(
        None,
        description="[default: IMRPhenomXAS; with tilts IMRPhenomXPHM, or with tides IMRPhenomXP]",
    )
    reference_frequency: float | None = Field(
        None, description="Hz. [default: 100 for IMRPhenomXAS, 20 for the others]"
    )
    lambda_1: float | None = Field(
        None, ge=0, le=10_000, description="Tidal deformability, heavier body."
    )
    lambda_2: float | None = Field(
        None, ge=0, le=10_000, description="Tidal deformability, lighter body."
    )
    eccentricity: float | None = Field(
        None, ge=0, lt=1, description="At the reference frequency, for a model that has one."
    )
    mean_per_ano: float | None = Field(None, description="The anomaly there.")
    snr: float | None = Field(None, gt=0, description="Optimal network SNR. [default: 15]")
    distance: float | None = Field(None, gt=0, description="Mpc, in place of --snr.")
    theta_jn: float = Field(0.6, ge=0, le=pi, description="Radians, as are all angles.")
    ra: float = 1.0
    dec: float = Field(0.5, ge=-pi / 2, le=pi / 2)
    psi: float = 0.3
    phase: float = Field(1.2, description="At the reference frequency.")
    duration: int | None = Field(
        None, ge=16, le=4096, description="Seconds. [default: 32, or up to 256 for a longer signal]"
    )
    sample_rate: int = Field(4096, ge=1024, le=16384, description="Hz.")
    minimum_frequency: float | None = Field(
        None, description="Hz, from 5: the band of --snr and of the command. [default: 15]"
    )
    maximum_frequency: float | None = Field(None, description="Its end. [default: 1024]")
    zero_noise: bool = Field(False, description="The signal alone.")
    seed: int = Field(0, ge=0, description="Of the noise.")


class CampaignOptions(Arguments, defer_build=True):
    """Those that only a population has."""

    count: int | None = Field(None, ge=1, le=100_000, description="Events that pass the cut.")
    min_snr: float = Field(10.0, ge=0, le=1000, description="The cut in the observed network SNR.")
    selection_count: int | None = Field(
        None,
        ge=0,
        le=10_000_000,
        description="Found sources in selection.h5, at least. 0 writes none. "
        "[default: 100 for each event]",
    )
    analysis_time: float | None = Field(
        None,
        gt=0,
        le=20,
        description="Years from --gps, over which the events are spread. Not with --strain. "
        "[default: 1]",
    )
