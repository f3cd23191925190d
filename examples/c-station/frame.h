/* Telegrams in a stream of bytes: a zero, the telegram stuffed by COBS, and a zero (T-2). */

#ifndef FRAME_H
#define FRAME_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "config.h"

/* The most bytes in the frame of a telegram of this length. */
#define FRAME_BYTES(length) ((length) + (length) / 254 + 3)

/* Fills `frame`, which has room for FRAME_BYTES(length), and returns how much of it is used. */
size_t frame_encode(uint8_t *frame, const uint8_t *telegram, size_t length);

/* Unstuffs bytes as they come. One that is all zeros is ready for use. */
struct deframer {
    uint8_t telegram[MAX_RECEIVED_BYTES];
    size_t length;
    uint8_t code;    /* the frame's latest, or 0 between frames */
    uint8_t to_copy; /* bytes until the next code */
    bool overflowed;
};

enum frame_event {
    FRAME_NOTHING,
    FRAME_TELEGRAM, /* `telegram` and `length` hold it until the next push */
    FRAME_NOISE
};

enum frame_event deframer_push(struct deframer *deframer, uint8_t byte);

#endif
