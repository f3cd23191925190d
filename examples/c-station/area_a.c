/* Area `a` of the test track. S1 to S4 face east, and S5 to S8 west.
 *
 *                       S7              S2
 * W ---- A.1 ---- P1 ------- T1 ------------ P2 ---- A.2 ---- A.3 --|-- area b
 *              S1  \                        /  S6          S4     S5
 *                   `------- T2 -----------'
 *                       S8              S3
 */

#include "area.h"

/* The numbers that `blockpost elements test-track` prints. The routes follow, from 18. */
enum {
    A1, T1, T2, A2, A3, P1_SECTION, P2_SECTION,
    P1, P2,
    S1, S2, S3, S4, S5, S6, S7, S8, ENTRY_W
};

#define COUNT(array) (sizeof(array) / sizeof((array)[0]))

#define SECTION(text)      {.kind = ELEMENT_SECTION, .name = text}
#define POINTS(text, in)   {.kind = ELEMENT_POINTS, .name = text, .section = in}
#define SIGNAL(text, rear) {.kind = ELEMENT_SIGNAL, .name = text, .section = rear}
#define ENTRY(text) {.kind = ELEMENT_SIGNAL, .name = text, .section = NO_ELEMENT, .is_entry = true}

#define STEPS(...) ((const struct step[]){__VA_ARGS__})
#define ROUTE(text, from, to, ...)        \
    {.kind = ELEMENT_ROUTE, .name = text, \
     .route = {from, to, STEPS(__VA_ARGS__), COUNT(STEPS(__VA_ARGS__))}}

#define OVER(section)   {section, NO_ELEMENT, 0}
#define NORMAL(points)  {points##_SECTION, points, POINTS_NORMAL}
#define REVERSE(points) {points##_SECTION, points, POINTS_REVERSE}

static const struct element elements[] = {
    [A1] = SECTION("A.1"),
    [T1] = SECTION("T1"),
    [T2] = SECTION("T2"),
    [A2] = SECTION("A.2"),
    [A3] = SECTION("A.3"),
    [P1_SECTION] = SECTION("P1"),
    [P2_SECTION] = SECTION("P2"),

    [P1] = POINTS("P1", P1_SECTION),
    [P2] = POINTS("P2", P2_SECTION),

    [S1] = SIGNAL("S1", A1),
    [S2] = SIGNAL("S2", T1),
    [S3] = SIGNAL("S3", T2),
    [S4] = SIGNAL("S4", A2),
    [S5] = SIGNAL("S5", NO_ELEMENT),
    [S6] = SIGNAL("S6", A2),
    [S7] = SIGNAL("S7", T1),
    [S8] = SIGNAL("S8", T2),
    [ENTRY_W] = ENTRY("entry:W"),

    ROUTE("S1>S2", S1, S2, NORMAL(P1), OVER(T1)),
    ROUTE("S1>S3", S1, S3, REVERSE(P1), OVER(T2)),
    ROUTE("S2>S4", S2, S4, NORMAL(P2), OVER(A2)),
    ROUTE("S3>S4", S3, S4, REVERSE(P2), OVER(A2)),
    /* This goes on over B.1 and B.2, of which no telegram tells this station. On a real railway
     * a block instrument would have to prove them clear. */
    ROUTE("S4>E", S4, NO_ELEMENT, OVER(A3)),
    ROUTE("S5>S6", S5, S6, OVER(A3), OVER(A2)),
    ROUTE("S6>S7", S6, S7, NORMAL(P2), OVER(T1)),
    ROUTE("S6>S8", S6, S8, REVERSE(P2), OVER(T2)),
    ROUTE("S7>W", S7, NO_ELEMENT, NORMAL(P1), OVER(A1)),
    ROUTE("S8>W", S8, NO_ELEMENT, REVERSE(P1), OVER(A1)),
    ROUTE("entry:W>S1", ENTRY_W, S1, OVER(A1)),
};

const struct area area_a = {.address = 1, .element_count = COUNT(elements), .elements = elements};
