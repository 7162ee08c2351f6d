/* LAL as the kernels see it. Python looks its functions up, so nothing here is linked to it. */
#pragma once

#include "kernels.h"

#define MEGAPARSEC 3.085677581491367278913937957796471611e22 /* Metres, as in LAL. */

typedef struct {
    uint32_t length;
    void *data;
} Sequence;

/* COMPLEX16FrequencySeries, of LALDatatypes.h. */
typedef struct {
    char name[64];
    int32_t epoch[2];
    double f0, step;
    int16_t units[15];
    Sequence *values;
} Series;

/* In the order of `FUNCTIONS` in lal_calls.py. */
typedef struct {
    void (*destroy)(Series *);
    int (*clear_error)(void);
    int (*any_model)(Series **, Series **, double, double, double, double, double, double, double,
                     double, double, double, double, double, address, int, const Sequence *);
    int (*phenom_xas)(Series **, const Sequence *, double, double, double, double, double, double,
                      double, address);
} Lal;

/* Move the series that LAL made to `values`, and free it. They are left as they were if its call's
 * `status` was a failure. */
INLINE void collect(const Lal *lal, Series *made, int status, size count, complex128 *values) {
    if (!made) return;
    if (status >= 0) memcpy(values, made->values->data, MIN(count, made->values->length) * 16);
    lal->destroy(made);
}
