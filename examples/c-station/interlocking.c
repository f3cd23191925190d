/* Each input changes one fact, and settle() works out what follows from it. A route goes:
 *
 *   free --way is free--> setting --points detected--> set --train--> in use --passed--> free
 *                            |                          |               ^
 *                            `--------cancel----------> cancelling -----' train
 *                                                       `--no train near, or time is up--> free
 */

#include "interlocking.h"

#include <string.h>

#include "railtime.h"

#define THROW_TIME SECONDS(2)

/* How long a route stays locked for a train that may be moving where it cannot be seen to. */
#define RELEASE_TIME SECONDS(120)

static void show(struct interlocking *il, uint16_t element, uint8_t state)
{
    if (il->states[element] != state) {
        il->states[element] = state;
        il->on_change(il->context, element, state);
    }
}

static void count_down(uint32_t *time_left, uint32_t elapsed)
{
    *time_left = *time_left > elapsed ? *time_left - elapsed : 0;
}

/* ---- Sections ---- */

static bool has_flag(const struct interlocking *il, uint16_t section, uint8_t flag)
{
    return (il->states[section] & flag) != 0;
}

static void show_flag(struct interlocking *il, uint16_t section, uint8_t flag, bool is_on)
{
    uint8_t state = il->states[section];

    show(il, section, (uint8_t)(is_on ? state | flag : state & ~flag));
}

/* ---- Points. These two functions stand in for a point machine. ---- */

static void drive_points(struct interlocking *il, uint16_t points, uint8_t position)
{
    struct points_detail *detail = &il->details[points].points;

    if (detail->position != position) {
        detail->position = position;
        detail->time_left = THROW_TIME;
        show(il, points, POINTS_UNDETECTED);
    }
}

static void detect_points(struct interlocking *il, uint16_t points, uint32_t elapsed)
{
    struct points_detail *detail = &il->details[points].points;

    count_down(&detail->time_left, elapsed);
    if (detail->time_left == 0)
        show(il, points, detail->position);
}

/* ---- Routes ---- */

static const struct route *plan_of(const struct interlocking *il, uint16_t route)
{
    return &il->area->elements[route].route;
}

/* Whether any section of a route, from this step on, has one of these flags. */
static bool way_has(const struct interlocking *il, const struct route *plan, uint8_t first_step,
                    uint8_t flags)
{
    for (uint8_t i = first_step; i < plan->step_count; i++)
        if (has_flag(il, plan->steps[i].section, flags))
            return true;
    return false;
}

static bool points_lie_right(const struct interlocking *il, const struct route *plan)
{
    for (uint8_t i = 0; i < plan->step_count; i++) {
        const struct step *step = &plan->steps[i];
        if (step->points != NO_ELEMENT && il->states[step->points] != step->position)
            return false;
    }
    return true;
}

/* Of the waiting routes that could be set now, the one that has been due for longest. */
static uint16_t next_ready_route(const struct interlocking *il)
{
    uint16_t next = NO_ELEMENT;

    for (uint16_t route = 0; route < il->area->element_count; route++) {
        if (!area_has(il->area, route, ELEMENT_ROUTE))
            continue;

        const struct route_detail *detail = &il->details[route].route;
        if (!detail->is_waiting || detail->start > il->now ||
            way_has(il, plan_of(il, route), 0, SECTION_OCCUPIED | SECTION_LOCKED))
            continue;
        if (next == NO_ELEMENT || detail->start < il->details[next].route.start)
            next = route;
    }
    return next;
}

static void lock_route(struct interlocking *il, uint16_t route)
{
    const struct route *plan = plan_of(il, route);

    il->details[route].route = (struct route_detail){.is_waiting = false};
    show(il, route, ROUTE_SETTING);
    for (uint8_t i = 0; i < plan->step_count; i++) {
        const struct step *step = &plan->steps[i];
        show_flag(il, step->section, SECTION_LOCKED, true);
        if (step->points != NO_ELEMENT)
            drive_points(il, step->points, step->position);
    }
}

/* Unlocks a route's first steps, and frees it with its last. */
static void release_steps(struct interlocking *il, uint16_t route, uint8_t count)
{
    const struct route *plan = plan_of(il, route);
    struct route_detail *detail = &il->details[route].route;

    while (detail->released < count)
        show_flag(il, plan->steps[detail->released++].section, SECTION_LOCKED, false);
    if (detail->released == plan->step_count)
        show(il, route, ROUTE_FREE);
}

/* Releases a route behind its train. A section that merely shows clear again is not enough, as
 * detection can fail under a train: the train must have been seen in the next one. */
static void follow_train(struct interlocking *il, uint16_t route)
{
    const struct route *plan = plan_of(il, route);
    struct route_detail *detail = &il->details[route].route;
    uint8_t count = plan->step_count;
    uint8_t passed = detail->released;

    while (detail->reached < count &&
           has_flag(il, plan->steps[detail->reached].section, SECTION_OCCUPIED))
        detail->reached++;
    while (passed + 1 < detail->reached &&
           !has_flag(il, plan->steps[passed].section, SECTION_OCCUPIED))
        passed++;

    bool is_seen = way_has(il, plan, passed, SECTION_OCCUPIED);
    if (is_seen)
        detail->time_left = RELEASE_TIME;

    /* A train that is wholly in the last section protects itself. If that is the only section,
     * there is no next one to see the train in, and the route lasts until it shows clear. */
    bool has_arrived = passed == count - 1 && (passed > 0 || !is_seen);
    bool has_backed_out = detail->time_left == 0;

    release_steps(il, route, has_arrived || has_backed_out ? count : passed);
}

static void update_route(struct interlocking *il, uint16_t route)
{
    const struct route *plan = plan_of(il, route);
    const uint8_t *state = &il->states[route];
    uint32_t time_left = il->details[route].route.time_left;

    if (*state == ROUTE_SETTING && points_lie_right(il, plan) &&
        !way_has(il, plan, 0, SECTION_OCCUPIED))
        show(il, route, ROUTE_SET);

    if (*state == ROUTE_CANCELLING && time_left == 0)
        release_steps(il, route, plan->step_count);

    if ((*state == ROUTE_SET || *state == ROUTE_CANCELLING) &&
        has_flag(il, plan->steps[0].section, SECTION_OCCUPIED)) {
        il->details[plan->from].signal.train_waits = false;
        show(il, route, ROUTE_IN_USE);
    }

    if (*state == ROUTE_IN_USE)
        follow_train(il, route);
}

/* ---- Signals ---- */

/* The route by which a train may pass a signal, or NULL. It is proved afresh every time. */
static const struct route *open_route(const struct interlocking *il, uint16_t signal)
{
    if (signal == NO_ELEMENT || il->details[signal].signal.is_held)
        return NULL;

    for (uint16_t route = 0; route < il->area->element_count; route++) {
        if (!area_has(il->area, route, ELEMENT_ROUTE) || il->states[route] != ROUTE_SET)
            continue;

        const struct route *plan = plan_of(il, route);
        if (plan->from == signal && points_lie_right(il, plan) &&
            !way_has(il, plan, 0, SECTION_OCCUPIED))
            return plan;
    }
    return NULL;
}

static void update_signal(struct interlocking *il, uint16_t signal)
{
    const struct route *plan = open_route(il, signal);

    if (plan == NULL)
        show(il, signal, il->details[signal].signal.is_held ? SIGNAL_HELD : SIGNAL_STOP);
    else
        show(il, signal, open_route(il, plan->to) != NULL ? SIGNAL_CLEAR : SIGNAL_CAUTION);
}

static bool is_approached(const struct interlocking *il, uint16_t signal)
{
    uint16_t rear = il->area->elements[signal].section;

    return interlocking_train_waits(il, signal) ||
           (rear != NO_ELEMENT && has_flag(il, rear, SECTION_OCCUPIED));
}

/* ---- The whole area ---- */

static void update_all(struct interlocking *il, enum element_kind kind,
                       void (*update)(struct interlocking *, uint16_t))
{
    for (uint16_t element = 0; element < il->area->element_count; element++)
        if (area_has(il->area, element, kind))
            update(il, element);
}

/* The order matters: a signal goes to stop before anything is unlocked, and clears last. */
static void settle(struct interlocking *il)
{
    uint16_t route;

    update_all(il, ELEMENT_SIGNAL, update_signal);
    update_all(il, ELEMENT_ROUTE, update_route);
    while ((route = next_ready_route(il)) != NO_ELEMENT) {
        lock_route(il, route);
        update_route(il, route);
    }
    update_all(il, ELEMENT_SIGNAL, update_signal);
}

void interlocking_init(struct interlocking *il, const struct area *area,
                       change_handler *on_change, void *context)
{
    memset(il, 0, sizeof *il);
    il->area = area;
    il->on_change = on_change;
    il->context = context;
    for (uint16_t element = 0; element < area->element_count; element++)
        if (area_has(area, element, ELEMENT_POINTS))
            il->states[element] = il->details[element].points.position = POINTS_NORMAL;
}

void interlocking_advance(struct interlocking *il, uint32_t now, uint32_t elapsed)
{
    il->now = now;
    for (uint16_t element = 0; element < il->area->element_count; element++) {
        if (area_has(il->area, element, ELEMENT_POINTS))
            detect_points(il, element, elapsed);
        else if (area_has(il->area, element, ELEMENT_ROUTE))
            count_down(&il->details[element].route.time_left, elapsed);
    }
    settle(il);
}

/* ---- From the track ---- */

void interlocking_detect(struct interlocking *il, uint16_t section, bool is_occupied)
{
    show_flag(il, section, SECTION_OCCUPIED, is_occupied);
    settle(il);
}

void interlocking_offer_train(struct interlocking *il, uint16_t entry)
{
    il->details[entry].signal.train_waits = true;
}

bool interlocking_train_waits(const struct interlocking *il, uint16_t signal)
{
    return il->details[signal].signal.train_waits;
}

/* ---- From the centre ---- */

enum verdict interlocking_set_route(struct interlocking *il, uint16_t route, uint32_t start)
{
    struct route_detail *detail = &il->details[route].route;
    uint16_t signal = plan_of(il, route)->from;

    if (detail->is_waiting || il->states[route] != ROUTE_FREE)
        return REFUSED_ROUTE_NOT_FREE;
    if (il->area->elements[signal].is_entry && !interlocking_train_waits(il, signal))
        return REFUSED_NO_TRAIN;

    detail->is_waiting = true;
    detail->start = start > il->now ? start : il->now;
    settle(il);
    return ACCEPTED;
}

enum verdict interlocking_cancel_route(struct interlocking *il, uint16_t route)
{
    struct route_detail *detail = &il->details[route].route;
    uint8_t state = il->states[route];

    if (detail->is_waiting) {
        detail->is_waiting = false;
        return ACCEPTED;
    }
    if (state != ROUTE_SETTING && state != ROUTE_SET)
        return REFUSED_ROUTE_NOT_SET;

    /* Approach locking: a driver who has seen the signal clear may be unable to stop at it. */
    bool must_wait = state == ROUTE_SET && is_approached(il, plan_of(il, route)->from);

    detail->time_left = must_wait ? RELEASE_TIME : 0;
    show(il, route, ROUTE_CANCELLING);
    settle(il);
    return ACCEPTED;
}

enum verdict interlocking_hold_signal(struct interlocking *il, uint16_t signal, bool is_held)
{
    il->details[signal].signal.is_held = is_held;
    settle(il);
    return ACCEPTED;
}

enum verdict interlocking_throw_points(struct interlocking *il, uint16_t points, uint8_t position)
{
    uint16_t section = il->area->elements[points].section;

    if (has_flag(il, section, SECTION_OCCUPIED))
        return REFUSED_POINTS_OCCUPIED;
    if (has_flag(il, section, SECTION_LOCKED))
        return REFUSED_POINTS_LOCKED;

    drive_points(il, points, position);
    return ACCEPTED;
}

void interlocking_drop_waiting_routes(struct interlocking *il)
{
    for (uint16_t element = 0; element < il->area->element_count; element++)
        if (area_has(il->area, element, ELEMENT_ROUTE))
            il->details[element].route.is_waiting = false;
}
