/* A Blockpost field station. This is the one header that firmware needs.
 *
 * All of a station's memory is in its struct, which must not be moved or copied once it has been
 * initialised. No function waits, and calls on one station must not overlap: make them from the
 * main loop, not from interrupts. Numbers such as F-4 are the specification's requirements. */

#ifndef STATION_H
#define STATION_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "area.h"
#include "config.h"
#include "frame.h"
#include "interlocking.h"
#include "link.h"
#include "telegram.h"

/* A command that has been answered, and how. */
struct answer {
    struct command command;
    uint8_t verdict;
};

/* An entry signal, and the last train that was offered there. */
struct entry {
    uint16_t signal;
    char number[MAX_TRAIN_NUMBER_BYTES + 1];
};

struct station {
    const struct area *area;
    struct deframer deframer;
    struct link link;
    struct interlocking interlocking;

    struct change changes[MAX_CHANGES]; /* gathered during one call, to share a telegram */
    size_t change_count;

    bool has_sent_status;
    uint32_t status_sent_at;

    struct answer answers[KEPT_COMMANDS]; /* a ring */
    size_t answer_count;
    size_t next_answer;

    struct entry entries[MAX_ENTRIES];
    size_t entry_count;

    uint32_t rejected[CAUSE_COUNT]; /* T-17, for firmware to read; noise counts under length */
};

/* `speed` is REAL_TIME, or a multiple of it. Fails if the area is too big for config.h. */
bool station_init(struct station *station, const struct area *area, const struct carrier *carrier,
                  uint32_t speed);

/* Says how much real time has passed since the last call. Call it about ten times in a second of
 * railway time, and after any longer sleep before calling anything else. */
void station_advance(struct station *station, uint32_t real_ms);

/* Takes any bytes that have come on a stream, or else one whole datagram. */
void station_receive(struct station *station, const uint8_t *bytes, size_t length);

/* Says that the centre has made a new TCP connection. */
void station_connected(struct station *station);

/* Reports a section occupied or clear. Fails if the element is not a section. */
bool station_detect(struct station *station, uint16_t section, bool is_occupied);

enum offer_result { OFFER_MADE, OFFER_NO_SUCH_ENTRY, OFFER_BAD_NUMBER, OFFER_ENTRY_TAKEN };

/* Offers the next train to come in at an entry signal (F-19). It waits there, and no other can be
 * offered, until it occupies the first section of a route from that signal. */
enum offer_result station_offer_train(struct station *station, uint16_t signal, const char *number);

/* What one of the area's elements shows, such as the aspect for a signal's lamps. */
static inline uint8_t station_state(const struct station *station, uint16_t element)
{
    return station->interlocking.states[element];
}

#endif
