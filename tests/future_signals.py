"""Signals in the planned detectors, made by bilby alone."""

import bilby
import numpy as np
from gwpy.timeseries import TimeSeries

GPS, RATE, AFTER = 1_400_000_000.0, 2048, 8
NAMES = {"ET1": "E1", "ET2": "E2", "ET3": "E3", "CE": "C1"}
_MULTIBANDING = "PhenomXHMThresholdMband", "PhenomXPHMThresholdMband"
SOURCE = {
    **{"chirp_mass": 80.0, "mass_ratio": 0.7, "chi_1": 0.2, "chi_2": -0.1, "theta_jn": 0.9},
    **{"ra": 1.0, "dec": 0.5, "psi": 0.3, "phase": 1.2, "geocent_time": GPS},
    "luminosity_distance": 10_000.0,
}


class Simulation:
    """Strain that ends `AFTER` seconds after `GPS`, in Gaussian noise of the design curves."""

    def __init__(self, network, waveform="IMRPhenomXAS", duration=32, lowest=5.0, seed=0):
        bilby.core.utils.logger.setLevel("ERROR")
        bilby.core.utils.random.seed(seed)
        self.detectors = bilby.gw.detector.InterferometerList(network)
        for detector in self.detectors:
            detector.minimum_frequency, detector.maximum_frequency = lowest, RATE / 2
        self.detectors.set_strain_data_from_power_spectral_densities(
            RATE, duration, GPS + AFTER - duration
        )
        self.generator = bilby.gw.WaveformGenerator(
            duration,
            RATE,
            frequency_domain_source_model=bilby.gw.source.lal_binary_black_hole,
            waveform_arguments={
                "waveform_approximant": waveform,
                "reference_frequency": 20.0,
                "minimum_frequency": lowest,
                # LAL's multibanding is off by 0.2 in ln L at an SNR of 200.
                **dict.fromkeys(_MULTIBANDING if "HM" in waveform else (), 0),
            },
        )
        self.names = [NAMES.get(detector.name, detector.name) for detector in self.detectors]

    def _signals(self, source):
        waves = self.generator.frequency_domain_strain(source)
        return [(one, one.get_detector_response(waves, source)) for one in self.detectors]

    def snr(self, source):
        return np.sqrt(sum(one.optimal_snr_squared(h).real for one, h in self._signals(source)))

    def inject(self, source):
        for detector, signal in self._signals(source):
            detector.strain_data.frequency_domain_strain += signal

    def log_likelihood(self, source, band):
        """Over that of noise alone."""
        for detector in self.detectors:
            detector.minimum_frequency, detector.maximum_frequency = band
        likelihood = bilby.gw.GravitationalWaveTransient(self.detectors, self.generator)
        return likelihood.log_likelihood_ratio(source)

    def arguments(self):
        """For `labrador.infer`."""
        strain = {
            name: TimeSeries(one.time_domain_strain, t0=one.start_time, sample_rate=RATE)
            for name, one in zip(self.names, self.detectors, strict=True)
        }
        asd = {name: f"design:{name}" for name in self.names}
        return {"strain": strain, "asd": asd, "gps": GPS, "reference_frequency": 20}
