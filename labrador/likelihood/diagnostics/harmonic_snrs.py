"""How loud precession and the higher modes are, in a result that has them.

Higher modes: the optimal SNR of the harmonics with m other than 2, added in quadrature.

Precession (Fairhurst et al. 2020, arXiv:1908.05707): with b = tan(beta / 2), the quadrupole is the
sum over k from 0 to 4 of

    (F_plus A_plus,k - i F_cross A_cross,k) b^k exp(i k alpha) h(f) / (1 + b^2)^2,

where the A depend on theta_jn alone, and the polarizations are counted from J. The SNR in
precession is that of the second loudest of these, less its part along the loudest.
"""

import numpy as np

from labrador.arrays import Array
from labrador.model.detectors import turned_patterns
from labrador.model.source import Source
from labrador.model.spins import angles_of, cone_angle, opening, turn_of_polarization
from labrador.model.waveform import Waveform
from labrador.search.bins import Bins
from labrador.strain.event import Event

_BINS = 64


def _binned(event: Event) -> tuple[Array, Array]:
    """Frequencies, and the weights that turn |h|^2 there into each detector's squared SNR."""
    bins = Bins(event.frequencies[0], event.frequencies[-1], _BINS)
    weights = bins.sum(event.inspiral_weights, event.frequencies)
    return bins.centres, weights * bins.centres ** (7 / 3)


def higher_mode_snr(event: Event, waveform: Waveform, source: Source) -> Array:
    frequencies, weights = _binned(event)
    nodes = [frequencies] * len(waveform.orders)
    parts = np.array(waveform.harmonics(nodes, source.viewed)[1:])
    recorded = event.network.antenna_patterns(source) @ parts
    return np.sqrt(np.einsum("mnkf,kf->n", np.abs(recorded) ** 2, weights)) / source.distance


def precession_products(event: Event, waveform: Waveform, source: Source) -> Array:
    """The complex inner products of the five harmonics over the network, shape (sources, 5, 5)."""
    (frequencies, weights), reference = _binned(event), waveform.reference_frequency
    angles, q = angles_of(source, reference), source.mass_ratio
    cos, sin = angles.cos_theta_jn, np.sqrt(1 - angles.cos_theta_jn**2)
    plus = [(1 + cos**2) / 2, 2 * sin * cos, 3 * sin**2, -2 * sin * cos, (1 + cos**2) / 2]
    cross = [cos, 2 * sin, 0 * sin, 2 * sin, -cos]
    polarization = source.polarization + turn_of_polarization(source.viewed, reference)
    patterns = turned_patterns(
        event.network.patterns(source.longitude, source.sin_latitude), polarization
    )
    factors = np.einsum("ndp,pkn->ndk", patterns, np.array([plus, -1j * np.array(cross)]))

    rows, tiled = np.repeat(np.arange(len(source)), _BINS), np.tile(frequencies, len(source))
    # Over the cycles of phi_12, the two spins add in quadrature.
    binary, size = source.aligned[rows], np.hypot(angles.size_1, q**2 * angles.size_2)[rows]
    alpha = cone_angle(binary, size, reference, tiled)
    b = np.tan(opening(binary, size, tiled) / 2)
    shapes = (b * np.exp(1j * alpha)) ** np.arange(5)[:, None] / (1 + b**2) ** 2
    amplitude = np.abs(waveform.plain.face_on(frequencies, source.aligned))
    shapes = shapes.reshape(5, len(source), _BINS) * amplitude / source.distance[:, None]
    harmonics = np.einsum("ndk,knf,df->nkdf", factors, shapes, np.sqrt(weights))
    harmonics = harmonics.reshape(len(source), 5, -1)
    return np.asarray(harmonics @ harmonics.conj().mT)


def precession_snr(event: Event, waveform: Waveform, source: Source) -> Array:
    products, rows = precession_products(event, waveform, source), np.arange(len(source))
    powers = np.diagonal(products, 0, 1, 2).real
    second, first = np.argsort(powers, axis=1)[:, -2:].T
    along = np.abs(products[rows, first, second]) ** 2 / powers[rows, first]
    return np.sqrt(np.maximum(powers[rows, second] - along, 0))
