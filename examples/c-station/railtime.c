#include "railtime.h"

#define LAG_REAL_MS 2000

uint32_t railtime_advance(struct railtime *time, uint32_t real_ms)
{
    uint64_t scaled = (uint64_t)real_ms * time->speed + time->fraction;
    uint64_t whole = scaled / REAL_TIME;
    uint32_t elapsed = whole < UINT32_MAX ? (uint32_t)whole : UINT32_MAX;

    /* A stamp runs out after 49 days. Time stops there, since it may never go back (T-4). */
    time->now = elapsed < UINT32_MAX - time->now ? time->now + elapsed : UINT32_MAX;
    time->fraction = (uint16_t)(scaled % REAL_TIME);
    return elapsed;
}

uint32_t railtime_lengthened(const struct railtime *time, uint32_t period)
{
    return period + (uint32_t)((uint64_t)LAG_REAL_MS * time->speed / REAL_TIME);
}
