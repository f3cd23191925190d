#include "link.h"

#include <string.h>

#include "frame.h"

#define GREATEST_AGE SECONDS(30)
#define SILENCE_UNTIL_UNKNOWN SECONDS(130)
#define MOST_REPEATED 256

void link_init(struct link *link, const struct carrier *carrier, uint16_t address, uint32_t speed)
{
    memset(link, 0, sizeof *link);
    link->carrier = *carrier;
    link->address = address;
    link->time.speed = speed;
}

void link_restart(struct link *link)
{
    struct carrier carrier = link->carrier;

    link_init(link, &carrier, link->address, link->time.speed);
}

/* ---- Receiving ---- */

/* A number that is behind is a replay (T-10), unless the centre has started again (T-15). */
static bool is_replay(const struct link *link, const struct request *request)
{
    bool is_behind = (uint16_t)(request->sequence - link->expected) >= 0x8000u;

    return is_behind && request->stamp <= link->latest_stamp;
}

/* T-11 */
static bool is_timely(const struct link *link, uint32_t stamp)
{
    uint32_t now = link->time.now;
    uint32_t age = stamp < now ? now - stamp : stamp - now;

    return age <= railtime_lengthened(&link->time, GREATEST_AGE);
}

enum cause link_accept(struct link *link, const struct request *request)
{
    if (link->knows_time && is_replay(link, request))
        return CAUSE_SEQUENCE;
    if (link->knows_time && !is_timely(link, request->stamp))
        return CAUSE_AGE;

    /* The first stamp sets the clock, and later ones keep it from falling behind. */
    if (!link->knows_time || request->stamp > link->time.now)
        link->time.now = request->stamp;
    link->knows_time = true;

    link->expected = (uint16_t)(request->sequence + 1u); /* over any gap (F-15) */
    if (request->stamp > link->latest_stamp)
        link->latest_stamp = request->stamp;
    link->accepted_at = link->time.now;
    link->is_new_connection = false;
    return CAUSE_NONE;
}

bool link_may_restart(const struct link *link)
{
    uint32_t silence = link->time.now - link->accepted_at;

    return link->is_new_connection ||
           silence >= railtime_lengthened(&link->time, SILENCE_UNTIL_UNKNOWN);
}

/* ---- Sending ---- */

static void transmit(const struct carrier *carrier, const struct telegram *telegram)
{
    if (carrier->is_stream) {
        uint8_t frame[FRAME_BYTES(MAX_SENT_BYTES)];
        size_t length = frame_encode(frame, telegram->bytes, telegram->length);
        carrier->send(carrier->context, frame, length);
    } else {
        carrier->send(carrier->context, telegram->bytes, telegram->length);
    }
}

void link_send(struct link *link, struct telegram *telegram)
{
    if (!link->knows_time)
        return;

    uint16_t sequence = link->next_sequence++;

    telegram_seal(telegram, link->address, sequence, link->time.now);
    link->kept[sequence % KEPT_TELEGRAMS] = *telegram;
    if (link->kept_count < KEPT_TELEGRAMS)
        link->kept_count++;
    transmit(&link->carrier, telegram);
}

void link_repeat(struct link *link, uint16_t first, uint16_t count)
{
    uint16_t sent_since = (uint16_t)(link->next_sequence - first); /* counting the first */

    if (sent_since == 0 || sent_since > link->kept_count) {
        struct telegram telegram;
        telegram_forgotten(&telegram, first);
        link_send(link, &telegram);
        return;
    }
    for (unsigned i = 0; i < count && i < sent_since && i < MOST_REPEATED; i++)
        transmit(&link->carrier, &link->kept[(first + i) % KEPT_TELEGRAMS]);
}
