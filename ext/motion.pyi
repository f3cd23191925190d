from collections.abc import Iterable

class Dynamics:
    def __init__(
        self,
        *,
        length_m: float,
        top_mps: float,
        traction: float,
        power: float,
        braking: float,
        drag: tuple[float, float, float],
        gravity: float,
    ) -> None: ...

class Run:
    start_mps: float
    end_mps: float
    duration_s: float
    braking_from_m: float
    def __init__(
        self,
        train: Dynamics,
        track: Iterable[tuple[float, float, float]],
        origin_m: float,
        from_m: float,
        to_m: float,
        start_mps: float,
        end_mps: float,
        is_under_way: bool = False,
        checks: Iterable[tuple[float, float]] = (),
    ) -> None: ...
    def time_at(self, at_m: float) -> float: ...
    def state_at(self, time_s: float) -> tuple[float, float]: ...
    def corner_after(self, time_s: float) -> tuple[float, float] | None: ...
