/* Railway time, for an end that takes it from the centre and runs it from a real clock. */

#ifndef RAILTIME_H
#define RAILTIME_H

#include <stdint.h>

#define SECONDS(n) (UINT32_C(1000) * (n))

/* Speeds are in 65,536ths: railway time at 100 * REAL_TIME runs 100 times as fast. */
#define REAL_TIME UINT32_C(0x10000)

struct railtime {
    uint32_t now;      /* in ms from the scenario's first midnight */
    uint16_t fraction; /* of a ms, in 65,536ths */
    uint32_t speed;
};

/* Lets real time pass, and returns how much railway time that is. */
uint32_t railtime_advance(struct railtime *time, uint32_t real_ms);

/* A limit or a timeout, with the 2 s of real time that are allowed for a busy machine. */
uint32_t railtime_lengthened(const struct railtime *time, uint32_t period);

#endif
