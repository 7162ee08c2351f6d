"""The modes of IMRPhenomXPHM in the frame of the orbit, from LAL.

They are IMRPhenomXHM's, but for a final spin that knows of the precession. LAL's documented
interface sets the whole model up again for each, so they come from four functions of its library
that it does not document. Its structures are opaque here: only those functions read them.
"""

import lalsimulation

from labrador.arrays import Array
from labrador.model.lal_calls import LIBRARY, MEGAPARSEC, clear_error, collect
from labrador.runtime import c_function, compiled

# The releases of LALSimulation in which those functions are known to take the arguments below.
_KNOWN_RELEASES = ("6.", "7.0.")
_NAMES = (
    "IMRPhenomXSetWaveformVariables",
    "IMRPhenomXGetAndSetPrecessionVariables",
    "IMRPhenomXASGenerateFD",
    "IMRPhenomXHMGenerateFDOneMode",
)
ARE_AVAILABLE = lalsimulation.__version__.startswith(_KNOWN_RELEASES) and all(
    hasattr(LIBRARY, name) for name in _NAMES
)
STRUCTURE_BYTES = 2**16  # Some twenty times what the larger of the two takes.

if ARE_AVAILABLE:
    _set_waveform = c_function(LIBRARY, _NAMES[0], "p" + 11 * "d" + "pi")
    _set_precession = c_function(LIBRARY, _NAMES[1], "pp" + 8 * "d" + "pi")
    _quadrupole = c_function(LIBRARY, _NAMES[2], "pppp")
    _higher_mode = c_function(LIBRARY, _NAMES[3], "pppiip")


@compiled
def set_up(
    structures: Array, b: Array, frequencies: tuple[float, float, float], extras: int
) -> bool:
    """Fill LAL's two `structures` for the binary `b`, and say whether that went well.

    `frequencies` are the reference, the lowest and the highest. `extras` is LAL's dictionary.
    """
    (reference, low, high), waveform = frequencies, structures[0].ctypes.data
    clear_error()
    status = _set_waveform(
        waveform, b[0], b[1], b[4], b[7], 0.0, reference, 0.0, low, high, MEGAPARSEC, 0.0, extras, 0
    )
    if status == 0:
        precession = structures[1].ctypes.data
        status = _set_precession(
            waveform, precession, b[0], b[1], b[2], b[3], b[4], b[5], b[6], b[7], extras, 0
        )
    return bool(status == 0)


@compiled
def fill_mode(
    structures: Array, mode: tuple[int, int], sequence: int, extras: int, series: Array, out: Array
) -> bool:
    """Fill `out` with the mode (l, -m) of the last `set_up`, and say whether that went well."""
    waveform, (degree, order) = structures[0].ctypes.data, mode
    if degree == 2 and order == 2:
        status = _quadrupole(series.ctypes.data, sequence, waveform, extras)
    else:
        status = _higher_mode(series.ctypes.data, sequence, waveform, degree, order, extras)
    collect(series, status, out)
    return bool(status == 0)
