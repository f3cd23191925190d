/* The station's end of the link: numbers, stamps, and the telegrams kept to be repeated. */

#ifndef LINK_H
#define LINK_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "config.h"
#include "railtime.h"
#include "telegram.h"

/* How telegrams leave the station. */
struct carrier {
    bool is_stream; /* TCP or serial, on which telegrams are framed */

    /* Takes one whole frame or datagram, and drops it if it cannot be sent. It must not wait for
     * the centre, or call back into the station. */
    void (*send)(void *context, const uint8_t *bytes, size_t length);
    void *context;
};

struct link {
    struct carrier carrier;
    uint16_t address;
    struct railtime time;
    bool knows_time; /* from the first telegram that is accepted */

    /* Receiving */
    uint16_t expected;
    uint32_t latest_stamp;
    uint32_t accepted_at;
    bool is_new_connection; /* nothing has been accepted on it */

    /* Sending */
    uint16_t next_sequence;
    uint16_t kept_count;
    struct telegram kept[KEPT_TELEGRAMS]; /* each at its number, modulo the size */
};

void link_init(struct link *link, const struct carrier *carrier, uint16_t address, uint32_t speed);

/* Forgets the time, both ends' numbers and what has been sent, as if just switched on. */
void link_restart(struct link *link);

/* Accepts a decoded telegram, or rejects it for its number or its age, changing nothing. */
enum cause link_accept(struct link *link, const struct request *request);

/* Whether a telegram that has just been rejected may be from a centre with another scenario. */
bool link_may_restart(const struct link *link);

/* Seals a new telegram, keeps it and sends it. Does nothing until the time is known. */
void link_send(struct link *link, struct telegram *telegram);

/* Answers a repeat request (F-13, F-14). */
void link_repeat(struct link *link, uint16_t first, uint16_t count);

#endif
