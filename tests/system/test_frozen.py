"""Every bundled scenario under each policy, and the railways that once went wrong, give the digests on record."""

import json

import pytest

from support.frozen import BUNDLED, DIGESTS_FILE, FOLDER, REGRESSIONS, digests

RECORDED = json.loads(DIGESTS_FILE.read_text())
CHANGED = "if this change of behaviour is meant, run `make freeze` and say why in the commit"


@pytest.mark.parametrize(
    "name", [pytest.param(name, marks=[pytest.mark.soak] * case.is_long) for name, case in BUNDLED.items()]
)
def test_a_bundled_scenario_keeps_its_digests(tmp_path, name):
    assert digests(BUNDLED[name].run(tmp_path)) == RECORDED[name], CHANGED


@pytest.mark.parametrize("name", REGRESSIONS)
def test_a_railway_that_once_went_wrong_completes_and_keeps_its_digests(tmp_path, name):
    result = REGRESSIONS[name].run(tmp_path).assert_sound()
    if REGRESSIONS[name].misses_no_step:
        assert result.summary["tracking"]["missed"] == 0
    assert digests(result) == RECORDED[name], CHANGED


def test_no_railway_or_digest_is_left_out():
    assert {path.name for path in (FOLDER / "railways").iterdir()} == REGRESSIONS.keys()
    assert RECORDED.keys() == BUNDLED.keys() | REGRESSIONS.keys()
