"""Builds rolling stock from its rates, or from its mass and forces, and couples it into formations."""

from collections.abc import Callable
from dataclasses import replace

from blockpost.topology.errors import Diagnostics, unknown
from blockpost.topology.formats.native import schema
from blockpost.topology.formats.native.spelling import Spellings
from blockpost.topology.formats.native.track import KMH, check_unique
from blockpost.topology.model.gradients import LEAST_RESERVE_MPS2
from blockpost.topology.model.timetable import GRAVITY_MPS2, Stock

MOST_PARTS = 100
Parts = tuple[str, ...]  # of a formation: the ids of its stock, front first


class Formations:
    """The scenario's stock, alone or coupled."""

    def __init__(self, document: schema.Document, diagnostics: Diagnostics) -> None:
        self._diagnostics = diagnostics
        self._stock = build_stock(document, diagnostics)
        self._spellings = Spellings(self._stock)
        self._longest_id = 1 + max((name.count("+") for name in self._stock), default=0)
        self._inertia_t = {own.id: (own.mass_t or 0.0) * (own.rotating_mass or 1.0) for own in document.stock}
        self.defined = [stock for stock in self._stock.values() if stock]
        self.default = next(iter(self._stock)) if len(self._stock) == 1 else None

    def parts(self, name: str, source: str) -> Parts:
        """Reads `emu+emu`. A stock whose own id has a plus sign is that stock. Empty after an error."""
        words, parts = name.split("+"), list[str]()
        while words and len(parts) < MOST_PARTS:
            for count in range(min(len(words), self._longest_id), 0, -1):
                if (part := self._spellings.meant("+".join(words[:count]))) in self._stock:
                    parts.append(part)
                    words = words[count:]
                    break
            else:
                missing = f"stock {name!r} has an empty part; write a formation as front+rear"
                word = words[0].strip()
                self._diagnostics.error(source, unknown("stock", word, self._stock) if word else missing)
                return ()
        if words:
            self._diagnostics.error(source, f"a formation may have at most {MOST_PARTS} parts; define a longer stock")
            return ()
        return tuple(parts)

    def stock(self, parts: Parts) -> Stock | None:
        """The parts' forces add up. Where one has no mass, their lengths stand for their masses."""
        own = [stock for part in parts if (stock := self._stock[part])]
        if not own or len(own) < len(parts):
            return None
        whole = replace(own[0], id="+".join(parts), length_m=sum(stock.length_m for stock in own))
        if len(set(parts)) == 1:
            return whole
        has_masses = all(self._inertia_t[part] for part in parts)
        weights = [self._inertia_t[stock.id] if has_masses else stock.length_m for stock in own]
        top_mps = min(stock.top_speed_mps for stock in own)

        def mean(of: Callable[[Stock], float]) -> float:
            return sum(of(stock) * weight for stock, weight in zip(own, weights, strict=True)) / sum(weights)

        power_w_per_kg = mean(lambda stock: stock.power_w_per_kg or stock.traction_mps2 * top_mps)
        return replace(
            whole,
            top_speed_mps=top_mps,
            traction_mps2=mean(lambda stock: stock.traction_mps2),
            braking_mps2=mean(lambda stock: stock.braking_mps2),
            power_w_per_kg=power_w_per_kg if any(stock.power_w_per_kg for stock in own) else 0.0,
            drag=(mean(lambda s: s.drag[0]), mean(lambda s: s.drag[1]), mean(lambda s: s.drag[2])),
            gravity_mps2=mean(lambda stock: stock.gravity_mps2),
            is_lineside=any(stock.is_lineside for stock in own),
        )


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
