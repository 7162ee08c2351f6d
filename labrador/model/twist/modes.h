/* The modes of IMRPhenomXPHM in the frame of the orbit, from LAL.
 *
 * They are IMRPhenomXHM's, but for a final spin that knows of the precession. LAL's documented
 * interface sets the whole model up again for each, so they come from functions of its library
 * that it does not document. Its structures are opaque here: only those functions read them.
 */
#pragma once

#include "model/lal_calls.h"

/* In the order of `_FUNCTIONS` in harmonics.py. */
typedef struct {
    Lal lal;
    int (*set_waveform)(void *, double, double, double, double, double, double, double, double,
                        double, double, double, address, int);
    int (*set_precession)(void *, void *, double, double, double, double, double, double, double,
                          double, address, int);
    int (*quadrupole)(Series **, const Sequence *, void *, address);
    int (*higher_mode)(Series **, const Sequence *, void *, int, int, address);
    double (*frequency_step)(void *);
    double (*final_mass)(double, double, double), (*final_spin)(double, double, double, double);
    double (*least_bound)(double, double, double);
    double (*ringing_22)(double), (*damping_22)(double), (*damping_21)(double);
} Phenom;

typedef struct {
    double waveform[8192], precession[8192]; /* Some twenty times what the larger one takes. */
} Structures;

/* Fill LAL's structures, and say whether that went well. `band` has the reference, the lowest and
 * the highest frequency. `extras` is LAL's dictionary. */
INLINE bool set_up(const Phenom *phenom, Structures *own, const double b[8], const double band[3],
                   address extras) {
    phenom->lal.clear_error();
    return !phenom->set_waveform(own->waveform, b[0], b[1], b[4], b[7], 0, band[0], 0, band[1],
                                 band[2], MEGAPARSEC, 0, extras, 0) &&
           !phenom->set_precession(own->waveform, own->precession, b[0], b[1], b[2], b[3], b[4],
                                   b[5], b[6], b[7], extras, 0);
}

/* The mode (l, -m) of the last `set_up`. It says whether that went well. */
INLINE bool fill_mode(const Phenom *phenom, Structures *own, int degree, int order, address extras,
                      size count, const double frequencies[count], complex128 mode[count]) {
    Sequence sequence = {count, (void *)frequencies};
    Series *made = NULL;
    int status = degree == 2 && order == 2
                     ? phenom->quadrupole(&made, &sequence, own->waveform, extras)
                     : phenom->higher_mode(&made, &sequence, own->waveform, degree, order, extras);
    collect(&phenom->lal, made, status, count, mode);
    return !status;
}
