/* The bytes of telegrams: reading those that a centre sends, and writing a station's. */

#ifndef TELEGRAM_H
#define TELEGRAM_H

#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#include "area.h"
#include "config.h"

#define TELEGRAM_HEADER_BYTES 12
#define TELEGRAM_CRC_BYTES 4
#define MAX_BODY_BYTES (MAX_SENT_BYTES - TELEGRAM_HEADER_BYTES - TELEGRAM_CRC_BYTES)
#define MAX_CHANGES (MAX_BODY_BYTES / 3)
#define MAX_TRAIN_NUMBER_BYTES 32

enum telegram_kind {
    KIND_CHANGES = 1,
    KIND_STATUS,
    KIND_TRAIN_NUMBER,
    KIND_REPLY,
    KIND_WHEREABOUTS,
    KIND_FORGOTTEN,

    KIND_COMMAND = 129,
    KIND_STATUS_REQUEST,
    KIND_REPEAT_REQUEST,
    KIND_ENQUIRY
};

enum verb {
    VERB_SET_ROUTE = 1,
    VERB_SET_ROUTE_OR_OTHER,
    VERB_CANCEL_ROUTE,
    VERB_HOLD_SIGNAL,
    VERB_RELEASE_SIGNAL,
    VERB_THROW_NORMAL,
    VERB_THROW_REVERSE,
    VERB_GIVE_CONTROL,
    VERB_TAKE_CONTROL
};

/* Why a telegram is rejected. */
enum cause {
    CAUSE_NONE,
    CAUSE_LENGTH,
    CAUSE_CRC,
    CAUSE_VERSION,
    CAUSE_KIND,
    CAUSE_ADDRESS,
    CAUSE_SEQUENCE,
    CAUSE_AGE,
    CAUSE_RANGE,
    CAUSE_COUNT
};

/* ---- From the centre ---- */

struct command {
    uint32_t id;
    uint32_t start;
    uint32_t expiry;
    uint16_t element;
    uint8_t verb;
};

struct request {
    enum telegram_kind kind;
    uint16_t sequence;
    uint32_t stamp;
    union {
        struct command command;
        struct {
            uint16_t first;
            uint16_t count;
        } repeat;
        struct {
            uint16_t id;
            uint16_t section;
            const char *number; /* in the bytes that were decoded, with no terminator */
            size_t number_length;
        } enquiry;
    } body;
};

/* Makes every check that needs no memory of earlier telegrams (T-5 to T-9, T-12). */
enum cause telegram_decode(struct request *request, const struct area *area,
                           const uint8_t *bytes, size_t length);

bool telegram_has_right_crc(const uint8_t *bytes, size_t length);

/* Whether this is 1 to 32 bytes of UTF-8. */
bool telegram_is_train_number(const char *text, size_t length);

/* ---- To the centre ---- */

struct telegram {
    uint16_t length;
    uint8_t bytes[MAX_SENT_BYTES];
};

struct change {
    uint16_t element;
    uint8_t state;
};

/* Each of these begins a telegram and writes its body. A reason is ASCII, and is cut to fit;
 * NULL is an acceptance. */
void telegram_changes(struct telegram *telegram, const struct change *changes, size_t count);
void telegram_status(struct telegram *telegram, const uint8_t *states, uint16_t count);
void telegram_train_number(struct telegram *telegram, uint16_t entry, const char *number);
void telegram_reply(struct telegram *telegram, uint32_t id, const char *reason);
void telegram_no_whereabouts(struct telegram *telegram, uint16_t id);
void telegram_forgotten(struct telegram *telegram, uint16_t first);

/* Finishes a telegram with its header and CRC. */
void telegram_seal(struct telegram *telegram, uint16_t address, uint16_t sequence, uint32_t stamp);

#endif
