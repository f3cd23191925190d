"""Train detection: which trains are in each section, and what its track circuit makes of them."""


class TrainDetection:
    def __init__(self, sections: int) -> None:
        self.occupants: list[list[int]] = [[] for _ in range(sections)]  # trains, in order of entering
        self.stuck: set[int] = set()  # sections that show occupied whether or not a train is there
        self.blind: set[int] = set()  # sections that miss their trains; this fools the centre only

    def shows_occupied(self, section: int) -> bool:
        """As the centre sees it."""
        return section in self.stuck or (bool(self.occupants[section]) and section not in self.blind)

    def is_clear(self, section: int, own: int | None = None) -> bool:
        """As the interlocking sees it. `own` is a train that does not count."""
        return section not in self.stuck and (not self.occupants[section] or self.occupants[section] == [own])
