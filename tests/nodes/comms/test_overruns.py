"""The alarm for a signal passed at stop, which the centre has to deduce from the indications."""

from support.scenarios import at, corridor, event

LINE = corridor({"P": {"loops_m": [700]}}, both_ways=False)
TRAIN = "A,W,,,06:00,,short\nA,E"


def passes(result):
    sql = "SELECT subject, text FROM alarms WHERE state = 'raised' AND kind = 'signal-passed-at-stop'"
    return result.query("journal", sql)


def test_a_signal_put_back_too_late_raises_an_alarm_that_names_the_train(railway):
    ((signal, text),) = passes(railway(LINE + event("hold", signal="P.home-west1", at="06:03:23"), TRAIN))
    assert (signal, text.startswith("train A has passed signal P.home-west1 at stop")) == ("P.home-west1", True)


def test_a_signal_put_back_in_time_raises_none_even_if_the_section_beyond_fails_later(railway):
    hold = event("hold", signal="P.home-west1", at="06:02:55", until="06:12")
    result = railway(LINE + hold + event("section-stuck", section="P.west1", at="06:06", until="06:08"), TRAIN)
    assert result.state("signal", "P.home-west1", at("06:02:54")) != "stop"
    assert passes(result) == []


def test_a_section_that_fails_in_front_of_a_train_is_not_taken_for_it(railway):
    assert passes(railway(LINE + event("section-stuck", section="P.west1", at="06:02:55", until="06:08"), TRAIN)) == []
