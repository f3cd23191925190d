/* The equipment and the rules that keep it safe. It knows nothing of telegrams.
 *
 * Every function takes an element of the kind that its parameter names; the caller checks. */

#ifndef INTERLOCKING_H
#define INTERLOCKING_H

#include <stdbool.h>
#include <stdint.h>

#include "area.h"
#include "config.h"

/* What becomes of a command. */
enum verdict {
    ACCEPTED,
    REFUSED_EXPIRED,
    REFUSED_VERB,
    REFUSED_POINTS_OCCUPIED,
    REFUSED_POINTS_LOCKED,
    REFUSED_ROUTE_NOT_FREE,
    REFUSED_ROUTE_NOT_SET,
    REFUSED_NO_TRAIN
};

/* What there is to know of an element, beyond the state that it shows. */
struct points_detail {
    uint32_t time_left; /* of a throw */
    uint8_t position;   /* in which they lie, or to which they are moving */
};

struct signal_detail {
    bool is_held;
    bool train_waits; /* at an entry */
};

struct route_detail {
    uint32_t start;     /* of a route that is waiting */
    uint32_t time_left; /* until a timed release */
    bool is_waiting;    /* for its start or its way; it shows free meanwhile */
    uint8_t reached;    /* how many of its steps the train has come to */
    uint8_t released;   /* how many have been unlocked behind it */
};

/* Is told of each change of state, in order. */
typedef void change_handler(void *context, uint16_t element, uint8_t state);

struct interlocking {
    const struct area *area;
    change_handler *on_change;
    void *context;
    uint32_t now;
    uint8_t states[MAX_ELEMENTS];
    union {
        struct points_detail points;
        struct signal_detail signal;
        struct route_detail route;
    } details[MAX_ELEMENTS];
};

/* Starts at rest: sections clear, points normal, signals at stop and routes free. */
void interlocking_init(struct interlocking *il, const struct area *area,
                       change_handler *on_change, void *context);

/* Timers run on `elapsed`, so that setting the clock cannot cut one short. Both are in ms of
 * railway time. */
void interlocking_advance(struct interlocking *il, uint32_t now, uint32_t elapsed);

/* From the track */
void interlocking_detect(struct interlocking *il, uint16_t section, bool is_occupied);
void interlocking_offer_train(struct interlocking *il, uint16_t entry);
bool interlocking_train_waits(const struct interlocking *il, uint16_t signal);

/* From the centre. A refusal changes nothing. */
enum verdict interlocking_set_route(struct interlocking *il, uint16_t route, uint32_t start);
enum verdict interlocking_cancel_route(struct interlocking *il, uint16_t route);
enum verdict interlocking_hold_signal(struct interlocking *il, uint16_t signal, bool is_held);
enum verdict interlocking_throw_points(struct interlocking *il, uint16_t points, uint8_t position);

void interlocking_drop_waiting_routes(struct interlocking *il);

#endif
