"""Builds rolling stock from its rates, or from its mass and forces."""

from dataclasses import replace

from blockpost.topology.errors import Diagnostics
from blockpost.topology.formats.native import schema
from blockpost.topology.formats.native.track import KMH, check_unique
from blockpost.topology.model.gradients import LEAST_RESERVE_MPS2
from blockpost.topology.model.timetable import GRAVITY_MPS2, Stock


def build_stock(document: schema.Document, diagnostics: Diagnostics) -> dict[str, Stock | None]:
    """None stands for stock with an error of its own, so that its trains raise no more."""
    check_unique("stock", document.stock, diagnostics)
    built: dict[str, Stock | None] = {}
    for written in document.stock:
        built[written.id] = stock = _stock(written)
        if stock is None:
            cause = "give either acceleration_mps2 and braking_mps2 alone, or mass_t, tractive_kn and braking_kn"
            diagnostics.error(written.source, cause)
            continue
        built[written.id] = replace(stock, is_lineside=(written.driving or document.settings.driving) == "lineside")
        if stock.traction_mps2 - stock.drag[0] < LEAST_RESERVE_MPS2:
            diagnostics.error(written.source, "is too weak to start even on level track; check its mass and forces")
        if stock.braking_mps2 + stock.drag[0] < LEAST_RESERVE_MPS2:
            diagnostics.error(written.source, "cannot stop even on level track; check its mass and forces")
    return built


def _stock(written: schema.Stock) -> Stock | None:
    name, length_m, top_mps = written.id, written.length_m, written.speed_kmh * KMH
    forces = (written.mass_t, written.tractive_kn, written.braking_kn, written.power_kw, written.resistance_kn)
    if written.acceleration_mps2 or written.braking_mps2:
        if not (written.acceleration_mps2 and written.braking_mps2) or any(forces) or written.rotating_mass:
            return None
        return Stock(name, length_m, top_mps, written.acceleration_mps2, written.braking_mps2)
    if not (written.mass_t and written.tractive_kn and written.braking_kn):
        return None
    rotating = written.rotating_mass or 1.0
    inertia_t = written.mass_t * rotating
    constant, linear, square = written.resistance_kn or (0.0, 0.0, 0.0)
    return Stock(
        name,
        length_m,
        top_mps,
        traction_mps2=written.tractive_kn / inertia_t,
        braking_mps2=written.braking_kn / inertia_t,
        power_w_per_kg=(written.power_kw or 0.0) / inertia_t,
        drag=(constant / inertia_t, linear / KMH / inertia_t, square / KMH**2 / inertia_t),
        gravity_mps2=GRAVITY_MPS2 / rotating,
    )
