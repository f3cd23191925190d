/* A control area, as constant data: its elements, and how they are laid out. */

#ifndef AREA_H
#define AREA_H

#include <stdbool.h>
#include <stdint.h>

#define NO_ELEMENT UINT16_C(0xFFFF)

enum element_kind { ELEMENT_SECTION, ELEMENT_POINTS, ELEMENT_SIGNAL, ELEMENT_ROUTE };

/* The states, as telegrams have them. A section's is a sum of flags. */
enum { SECTION_OCCUPIED = 1, SECTION_LOCKED = 2 };
enum { POINTS_UNDETECTED, POINTS_NORMAL, POINTS_REVERSE };
enum { SIGNAL_STOP = 0, SIGNAL_CAUTION = 1, SIGNAL_CLEAR = 3, SIGNAL_HELD = 4 };
enum { ROUTE_FREE, ROUTE_SETTING, ROUTE_SET, ROUTE_IN_USE, ROUTE_CANCELLING };

/* One section of a route, and how the points in it must lie, if it has any. */
struct step {
    uint16_t section;
    uint16_t points; /* or NO_ELEMENT */
    uint8_t position;
};

struct route {
    uint16_t from; /* the signal that it clears */
    uint16_t to;   /* the signal at which it ends, or NO_ELEMENT if it leaves the area */
    const struct step *steps;
    uint8_t step_count; /* at least 1 */
};

struct element {
    enum element_kind kind;
    const char *name;
    uint16_t section;   /* that points are in, or that is in rear of a signal; or NO_ELEMENT */
    bool is_entry;      /* a signal at which trains come on to the railway */
    struct route route; /* of a route */
};

struct area {
    uint16_t address;
    uint16_t element_count;
    const struct element *elements; /* by their numbers in telegrams */
};

static inline bool area_has(const struct area *area, uint16_t element, enum element_kind kind)
{
    return element < area->element_count && area->elements[element].kind == kind;
}

/* Area `a` of the test track. */
extern const struct area area_a;

#endif
