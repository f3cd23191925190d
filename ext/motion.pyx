"""Train motion: the fastest run between two places, as a chain of constant accelerations.

The square of the speed is linear in distance under a constant acceleration, so the work is done on
that square. A backward pass lays the *ceiling*: the speed limits, rounded off by braking curves. A
forward pass then applies full traction wherever the train is under the ceiling, and follows the
ceiling elsewhere. Where forces depend on speed they are held constant over half a metre per second.

Invariant: the run exceeds the lowest limit beneath the whole train only while it brakes at the full
rate from a starting speed that is above the ceiling.
"""

from libc.math cimport fabs, fmax, fmin, sqrt
from libcpp.algorithm cimport sort
from libcpp.vector cimport vector

cdef double SPEED_STEP_MPS = 0.5
cdef double LONGEST_STEP_M = 200.0
cdef double CRAWL_MPS = 0.1
cdef double TINY = 1e-9
cdef double NEGLIGIBLE_MPS = 0.01
cdef double CHORD_ERROR_MPS = 0.02
cdef double CHORD_ERROR_M = 0.1


cdef struct Piece:
    double start_m, end_m, limit_mps, gradient

cdef struct Check:
    double at_m, limit_mps

cdef struct Ceiling:
    double start_m, end_m, start_v2, end_v2, gradient

cdef struct Knot:
    double at_m, speed_mps, time_s


cdef class Dynamics:
    """A train's length, top speed and forces, the forces divided by its mass."""

    cdef double length_m, top_mps, traction, power, braking, drag0, drag1, drag2, gravity
    cdef bint constant

    def __init__(self, *, length_m, top_mps, traction, power, braking, drag, gravity):
        self.length_m, self.top_mps = length_m, top_mps
        self.traction, self.power, self.braking = traction, power, braking
        self.drag0, self.drag1, self.drag2 = drag
        self.gravity = gravity
        self.constant = power == 0 and self.drag1 == 0 and self.drag2 == 0

    cdef double resisting(self, double v, double gradient) noexcept:
        return self.drag0 + (self.drag1 + self.drag2 * v) * v + self.gravity * gradient

    cdef double accelerating(self, double v, double gradient) noexcept:
        cdef double pull = self.traction
        if self.power > 0 and v * pull > self.power:
            pull = self.power / v
        return pull - self.resisting(v, gradient)

    cdef double slowing(self, double v, double gradient) noexcept:
        return fmax(self.braking + self.resisting(v, gradient), 0.001)

    cdef double step_m(self, double v, double rate, double room_m) noexcept:
        """How far a rate may be taken as constant."""
        if self.constant:
            return room_m
        cdef double step = (v + SPEED_STEP_MPS / 2) * SPEED_STEP_MPS / fmax(fabs(rate), TINY)
        return fmin(room_m, fmin(step, LONGEST_STEP_M))


cdef class Run:
    """The run of a head from `from_m` to `to_m` over `track`, which starts at `origin_m`.

    `track` lists (length, speed limit, gradient). A starting speed above the ceiling is cut to it,
    unless the train `is_under_way`: then it brakes until it meets the ceiling.

    `checks` lists (place, speed): limits that bind only the head, and only at one place. Those that are not
    beyond `from_m`, or are beyond `to_m`, have no effect.
    """

    cdef Dynamics train
    cdef vector[Knot] knots
    cdef readonly double start_mps, end_mps, duration_s, braking_from_m

    def __init__(
        self, Dynamics train not None, track, double origin_m,
        double from_m, double to_m, double start_mps, double end_mps, bint is_under_way=False, checks=(),
    ):
        self.train = train
        cdef vector[Piece] pieces
        cdef double length, limit, gradient
        for length, limit, gradient in track:
            pieces.push_back(Piece(origin_m, origin_m + length, limit, gradient))
            origin_m += length
        cdef vector[Check] within
        cdef double at
        for at, limit in checks:
            if from_m < at <= to_m:
                within.push_back(Check(at, limit))
        cdef vector[Ceiling] ceiling
        cdef bint is_above = False
        if to_m > from_m + TINY:
            ceiling = self.lay_ceiling(self.zones(pieces, within, from_m, to_m), end_mps)
            is_above = is_under_way and start_mps > sqrt(ceiling.back().start_v2) + NEGLIGIBLE_MPS
            if not is_above:
                start_mps = fmin(start_mps, sqrt(ceiling.back().start_v2))
        else:
            start_mps = fmin(start_mps, end_mps)
        self.knots.push_back(Knot(from_m, start_mps, 0))
        while not ceiling.empty():
            if is_above:
                is_above = self.brake(ceiling.back())
            self.drive(ceiling.back())
            ceiling.pop_back()

        self.start_mps = start_mps
        self.end_mps = self.knots.back().speed_mps
        self.duration_s = self.knots.back().time_s
        cdef size_t i = self.knots.size() - 1
        while i > 0 and self.knots[i - 1].speed_mps > self.knots[i].speed_mps:
            i -= 1
        self.braking_from_m = self.knots[i].at_m

    cdef vector[Piece] zones(self, vector[Piece]& pieces, vector[Check]& checks, double from_m, double to_m):
        """Stretches of head positions over which the same track lies beneath the train. A check has no length."""
        cdef double length = self.train.length_m
        cdef vector[double] cuts
        cdef Piece piece
        cuts.push_back(from_m)
        cuts.push_back(to_m)
        for piece in pieces:
            if from_m < piece.end_m < to_m:
                cuts.push_back(piece.end_m)
            if from_m < piece.end_m + length < to_m:
                cuts.push_back(piece.end_m + length)
        cdef Check check
        for check in checks:
            cuts.push_back(check.at_m)
        sort(cuts.begin(), cuts.end())

        cdef vector[Piece] zones
        cdef double head, limit, climb, beneath
        cdef size_t i
        for i in range(1, cuts.size()):
            if cuts[i] == cuts[i - 1]:
                continue
            head, limit, climb = (cuts[i - 1] + cuts[i]) / 2, self.train.top_mps, 0
            for piece in pieces:
                beneath = fmin(head, piece.end_m) - fmax(head - length, piece.start_m)
                if beneath > 0:
                    limit = fmin(limit, piece.limit_mps)
                    climb += beneath * piece.gradient
            zones.push_back(Piece(cuts[i - 1], cuts[i], limit, climb / length))
            for check in checks:
                if check.at_m == cuts[i]:
                    zones.push_back(Piece(cuts[i], cuts[i], fmin(limit, check.limit_mps), climb / length))
        return zones

    cdef vector[Ceiling] lay_ceiling(self, vector[Piece] zones, double end_mps):
        """The highest speed from which every later limit can be met, last stretch first."""
        cdef vector[Ceiling] ceiling
        cdef double v2 = end_mps * end_mps
        cdef double at, cap, v, rate, step, before
        cdef Piece zone
        while not zones.empty():
            zone = zones.back()
            zones.pop_back()
            at, cap = zone.end_m, zone.limit_mps * zone.limit_mps
            v2 = fmin(v2, cap)
            while v2 < cap and at > zone.start_m + TINY:
                v = sqrt(v2)
                rate = self.train.slowing(v, zone.gradient)
                step = self.train.step_m(v, rate, at - zone.start_m)
                rate = self.train.slowing((v + sqrt(v2 + 2 * rate * step)) / 2, zone.gradient)
                before = v2 + 2 * rate * step
                if before >= cap:
                    step, before = (cap - v2) / (2 * rate), cap
                ceiling.push_back(Ceiling(at - step, at, before, v2, zone.gradient))
                at, v2 = at - step, before
            if at > zone.start_m + TINY or ceiling.empty():
                ceiling.push_back(Ceiling(zone.start_m, at, v2, v2, zone.gradient))
        return ceiling

    cdef bint brake(self, Ceiling ceiling):
        """Brakes down to one stretch of the ceiling. True if the run is still above it at its end."""
        cdef double slope = (ceiling.end_v2 - ceiling.start_v2) / fmax(ceiling.end_m - ceiling.start_m, TINY)
        cdef double at, v, allowed, rate, step, v2
        while True:
            at, v = self.knots.back().at_m, self.knots.back().speed_mps
            allowed = ceiling.end_v2 - slope * (ceiling.end_m - at)
            if v * v < allowed + 1e-6:
                return False
            if at >= ceiling.end_m - TINY:
                return True
            rate = self.train.slowing(v, ceiling.gradient)
            step = self.train.step_m(v, rate, ceiling.end_m - at)
            rate = self.train.slowing((v + sqrt(fmax(v * v - 2 * rate * step, 0))) / 2, ceiling.gradient)
            if (2 * rate + slope) * step > v * v - allowed:
                step = (v * v - allowed) / (2 * rate + slope)
            v2 = v * v - 2 * rate * step
            if ceiling.end_v2 == 0 and at + step >= ceiling.end_m - TINY and v2 < SPEED_STEP_MPS ** 2:
                v2 = 0  # The steps fall differently from those of the ceiling, which can leave a trace of speed.
            self.reach(at + step, v2)

    cdef void drive(self, Ceiling ceiling):
        """Extends the run to the end of one stretch of the ceiling."""
        cdef double slope = (ceiling.end_v2 - ceiling.start_v2) / fmax(ceiling.end_m - ceiling.start_m, TINY)
        cdef double at, v, gap, rate, step, v2
        while self.knots.back().at_m < ceiling.end_m - TINY:
            at, v = self.knots.back().at_m, self.knots.back().speed_mps
            gap = ceiling.end_v2 - slope * (ceiling.end_m - at) - v * v
            rate = self.train.accelerating(v, ceiling.gradient)
            if gap < 1e-6 and 2 * rate >= slope:
                self.reach(ceiling.end_m, ceiling.end_v2)
                return
            step = self.train.step_m(v, rate, ceiling.end_m - at)
            v2 = fmax(v * v + 2 * rate * step, 0)
            rate = self.train.accelerating((v + sqrt(v2)) / 2, ceiling.gradient)
            if gap >= 1e-6 and (2 * rate - slope) * step > gap:
                step = gap / (2 * rate - slope)
            v2 = v * v + 2 * rate * step
            if rate <= 0:
                # Scenarios are checked for stock that would stall; the crawl only keeps times finite.
                v2 = fmax(v2, CRAWL_MPS * CRAWL_MPS)
            self.reach(at + step, fmin(v2, ceiling.end_v2 - slope * (ceiling.end_m - at - step)))

    cdef void reach(self, double at_m, double v2):
        cdef Knot last = self.knots.back()
        cdef double v = sqrt(fmax(v2, 0))
        cdef double taken = 2 * (at_m - last.at_m) / (v + last.speed_mps) if v + last.speed_mps > 0 else 0
        self.knots.push_back(Knot(at_m, v, last.time_s + taken))

    cdef double rate_before(self, size_t i) noexcept:
        cdef double taken = self.knots[i].time_s - self.knots[i - 1].time_s
        return (self.knots[i].speed_mps - self.knots[i - 1].speed_mps) / taken if taken > 0 else 0

    def time_at(self, double at_m):
        """Seconds from the start of the run until the head is at `at_m`."""
        if at_m <= self.knots[0].at_m:
            return 0.0
        cdef size_t i
        cdef double gone, v, reached
        for i in range(1, self.knots.size()):
            if at_m < self.knots[i].at_m:
                gone, v = at_m - self.knots[i - 1].at_m, self.knots[i - 1].speed_mps
                reached = sqrt(fmax(v * v + 2 * self.rate_before(i) * gone, 0))
                return self.knots[i - 1].time_s + (2 * gone / (v + reached) if v + reached > 0 else 0)
        return self.duration_s

    def state_at(self, double time_s):
        """The head's place and speed `time_s` into the run."""
        cdef size_t i
        cdef double since, v, reached
        for i in range(1, self.knots.size()):
            if time_s < self.knots[i].time_s:
                since, v = time_s - self.knots[i - 1].time_s, self.knots[i - 1].speed_mps
                reached = v + self.rate_before(i) * since
                return self.knots[i - 1].at_m + since * (v + reached) / 2, reached
        return self.knots.back().at_m, self.end_mps

    def corner_after(self, double time_s):
        """The time and speed at which the next stretch of nearly constant acceleration ends; None after the last.

        `time_s` is 0, or the time of a corner. The corners outline the run in far fewer points than its knots.
        """
        cdef size_t first = 0, last
        while first + 1 < self.knots.size() and self.knots[first + 1].time_s <= time_s:
            first += 1
        last = first + 1
        if last == self.knots.size():
            return None
        while last + 1 < self.knots.size() and self.is_chord(first, last + 1):
            last += 1
        return self.knots[last].time_s, self.knots[last].speed_mps

    cdef bint is_chord(self, size_t first, size_t last) noexcept:
        """Whether one constant acceleration gives nearly the speed and the place of every knot between these two."""
        cdef Knot start = self.knots[first]
        cdef double rate = (self.knots[last].speed_mps - start.speed_mps) / (self.knots[last].time_s - start.time_s)
        cdef double since, v
        cdef size_t i
        for i in range(first + 1, last + 1):
            since = self.knots[i].time_s - start.time_s
            v = start.speed_mps + rate * since
            if fabs(v - self.knots[i].speed_mps) > CHORD_ERROR_MPS:
                return False
            if fabs(start.at_m + since * (start.speed_mps + v) / 2 - self.knots[i].at_m) > CHORD_ERROR_M:
                return False
        return True
