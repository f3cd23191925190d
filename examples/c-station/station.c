/* Joins the link to the interlocking: answers the centre, and tells it what has changed. */

#include "station.h"

#include <string.h>

#define BETWEEN_STATUSES SECONDS(60)

/* The least MAX_SENT_BYTES leaves 43 bytes for a reason. */
static const char *const reasons[] = {
    [ACCEPTED] = NULL,
    [REFUSED_EXPIRED] = "the command has expired",
    [REFUSED_VERB] = "this station has no local control",
    [REFUSED_POINTS_OCCUPIED] = "the points are under a train",
    [REFUSED_POINTS_LOCKED] = "the points are in a locked route",
    [REFUSED_ROUTE_NOT_FREE] = "the route is already waiting or locked",
    [REFUSED_ROUTE_NOT_SET] = "the route is not set or waiting",
    [REFUSED_NO_TRAIN] = "no train waits at the entry",
};

/* ---- Reports ---- */

/* Follows every call that can change a state, so no status can overtake a change (F-4). */
static void send_changes(struct station *station)
{
    struct telegram telegram;

    if (station->change_count == 0)
        return;
    telegram_changes(&telegram, station->changes, station->change_count);
    link_send(&station->link, &telegram);
    station->change_count = 0;
}

static void note_change(void *context, uint16_t element, uint8_t state)
{
    struct station *station = context;

    if (station->change_count == MAX_CHANGES)
        send_changes(station);
    station->changes[station->change_count++] = (struct change){element, state};
}

static void send_train_number(struct station *station, const struct entry *entry)
{
    struct telegram telegram;

    telegram_train_number(&telegram, entry->signal, entry->number);
    link_send(&station->link, &telegram);
}

static void send_status(struct station *station)
{
    struct telegram telegram;

    if (!station->link.knows_time)
        return;
    telegram_status(&telegram, station->interlocking.states, station->area->element_count);
    link_send(&station->link, &telegram);
    station->has_sent_status = true;
    station->status_sent_at = station->link.time.now;

    for (size_t i = 0; i < station->entry_count; i++) /* F-19 */
        if (interlocking_train_waits(&station->interlocking, station->entries[i].signal))
            send_train_number(station, &station->entries[i]);
}

/* ---- Commands ---- */

static enum verdict carry_out(struct station *station, const struct command *command)
{
    struct interlocking *il = &station->interlocking;

    if (station->link.time.now > command->expiry) /* F-12 */
        return REFUSED_EXPIRED;

    switch (command->verb) {
    case VERB_SET_ROUTE:
    case VERB_SET_ROUTE_OR_OTHER: /* which allows another path, but does not demand one */
        return interlocking_set_route(il, command->element, command->start);
    case VERB_CANCEL_ROUTE:
        return interlocking_cancel_route(il, command->element);
    case VERB_HOLD_SIGNAL:
        return interlocking_hold_signal(il, command->element, true);
    case VERB_RELEASE_SIGNAL:
        return interlocking_hold_signal(il, command->element, false);
    case VERB_THROW_NORMAL:
        return interlocking_throw_points(il, command->element, POINTS_NORMAL);
    case VERB_THROW_REVERSE:
        return interlocking_throw_points(il, command->element, POINTS_REVERSE);
    default:
        return REFUSED_VERB;
    }
}

/* An id alone does not make a repeat (F-11). */
static bool is_same_command(const struct command *a, const struct command *b)
{
    return a->id == b->id && a->verb == b->verb && a->element == b->element &&
           a->start == b->start && a->expiry == b->expiry;
}

/* F-10 */
static enum verdict carry_out_once(struct station *station, const struct command *command)
{
    for (size_t i = 0; i < station->answer_count; i++)
        if (is_same_command(&station->answers[i].command, command))
            return (enum verdict)station->answers[i].verdict;

    enum verdict verdict = carry_out(station, command);

    station->answers[station->next_answer] = (struct answer){*command, (uint8_t)verdict};
    station->next_answer = (station->next_answer + 1) % KEPT_COMMANDS;
    if (station->answer_count < KEPT_COMMANDS)
        station->answer_count++;
    return verdict;
}

/* ---- Telegrams from the centre ---- */

static void answer_request(struct station *station, const struct request *request)
{
    struct telegram telegram;

    switch (request->kind) {
    case KIND_COMMAND: {
        enum verdict verdict = carry_out_once(station, &request->body.command);
        send_changes(station);
        telegram_reply(&telegram, request->body.command.id, reasons[verdict]);
        link_send(&station->link, &telegram);
        break;
    }
    case KIND_STATUS_REQUEST:
        send_status(station);
        break;
    case KIND_REPEAT_REQUEST:
        link_repeat(&station->link, request->body.repeat.first, request->body.repeat.count);
        break;
    case KIND_ENQUIRY:
        /* Detection does not tell one train from another, so none is ever known (F-16). */
        telegram_no_whereabouts(&telegram, request->body.enquiry.id);
        link_send(&station->link, &telegram);
        break;
    default: /* not the centre's to send, and so already rejected */
        break;
    }
}

/* For a centre that runs another scenario. Waiting routes go, as their times were the last one's.
 * The equipment stays as it is: there may be a train on it. */
static void restart(struct station *station)
{
    link_restart(&station->link);
    interlocking_drop_waiting_routes(&station->interlocking);
    station->answer_count = 0;
    station->next_answer = 0;
}

static enum cause admit(struct station *station, const struct request *request)
{
    enum cause cause = link_accept(&station->link, request);

    /* A new centre needs a status before all else, so nothing but a request for one is taken as a
     * sign of it. A stale command can then never make itself acceptable. */
    if (cause != CAUSE_NONE && request->kind == KIND_STATUS_REQUEST &&
        link_may_restart(&station->link)) {
        restart(station);
        cause = link_accept(&station->link, request);
    }
    return cause;
}

static void run_interlocking(struct station *station, uint32_t elapsed)
{
    interlocking_advance(&station->interlocking, station->link.time.now, elapsed);
    send_changes(station);
}

static void receive_telegram(struct station *station, const uint8_t *bytes, size_t length)
{
    struct request request;
    enum cause cause = telegram_decode(&request, station->area, bytes, length);

    if (cause == CAUSE_NONE)
        cause = admit(station, &request);
    if (cause != CAUSE_NONE) {
        station->rejected[cause]++;
        return;
    }
    if (station->interlocking.now != station->link.time.now) /* the stamp has moved the clock */
        run_interlocking(station, 0);
    answer_request(station, &request);
}

/* ---- Calls from firmware ---- */

bool station_init(struct station *station, const struct area *area, const struct carrier *carrier,
                  uint32_t speed)
{
    if (area->element_count > MAX_ELEMENTS)
        return false;

    memset(station, 0, sizeof *station);
    station->area = area;
    link_init(&station->link, carrier, area->address, speed);
    interlocking_init(&station->interlocking, area, note_change, station);

    for (uint16_t element = 0; element < area->element_count; element++) {
        if (!area->elements[element].is_entry)
            continue;
        if (station->entry_count == MAX_ENTRIES)
            return false;
        station->entries[station->entry_count++].signal = element;
    }
    return true;
}

void station_advance(struct station *station, uint32_t real_ms)
{
    struct railtime *time = &station->link.time;

    run_interlocking(station, railtime_advance(time, real_ms));
    if (!station->has_sent_status || time->now - station->status_sent_at >= BETWEEN_STATUSES)
        send_status(station); /* F-3 */
}

void station_receive(struct station *station, const uint8_t *bytes, size_t length)
{
    struct deframer *deframer = &station->deframer;

    if (!station->link.carrier.is_stream) {
        if (length > 0)
            receive_telegram(station, bytes, length);
        return;
    }
    for (size_t i = 0; i < length; i++) {
        enum frame_event event = deframer_push(deframer, bytes[i]);
        if (event == FRAME_TELEGRAM)
            receive_telegram(station, deframer->telegram, deframer->length);
        else if (event == FRAME_NOISE)
            station->rejected[CAUSE_LENGTH]++;
    }
}

void station_connected(struct station *station)
{
    memset(&station->deframer, 0, sizeof station->deframer); /* half a frame of the last one */
    station->link.is_new_connection = true;
    send_status(station); /* F-2 */
}

bool station_detect(struct station *station, uint16_t section, bool is_occupied)
{
    if (!area_has(station->area, section, ELEMENT_SECTION))
        return false;
    interlocking_detect(&station->interlocking, section, is_occupied);
    send_changes(station);
    return true;
}

enum offer_result station_offer_train(struct station *station, uint16_t signal, const char *number)
{
    struct entry *entry = NULL;
    size_t length = strlen(number);

    for (size_t i = 0; i < station->entry_count; i++)
        if (station->entries[i].signal == signal)
            entry = &station->entries[i];

    if (entry == NULL)
        return OFFER_NO_SUCH_ENTRY;
    if (!telegram_is_train_number(number, length))
        return OFFER_BAD_NUMBER;
    if (interlocking_train_waits(&station->interlocking, signal))
        return OFFER_ENTRY_TAKEN;

    memcpy(entry->number, number, length + 1);
    interlocking_offer_train(&station->interlocking, signal);
    send_train_number(station, entry);
    return OFFER_MADE;
}
