"""The `start_bench` fixture. Pytest loads this wherever Blockpost is installed, so it imports the rest only if used."""

from collections.abc import Callable, Generator, Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pytest

if TYPE_CHECKING:
    from blockpost.harness.bench.bench import Bench

_BENCHES = pytest.StashKey[list["Bench"]]()


@pytest.fixture
def start_bench(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator[Callable[..., "Bench"]]:
    """Takes the arguments of `Bench`. Each bench is closed after the test, which fails if its run has a problem."""
    from blockpost.harness.bench.bench import Bench

    benches = request.node.stash[_BENCHES] = list[Bench]()
    unjudged: list[Bench] = []

    def start(scenario: str | Path, *, expect_problems: bool = False, **options: Any) -> Bench:
        options.setdefault("out", tmp_path / f"blockpost-{len(benches) + 1}")
        benches.append(bench := stack.enter_context(Bench(scenario, **options)))
        unjudged.extend([bench] * expect_problems)
        return bench

    with ExitStack() as stack:
        yield start
    for bench in benches:
        if bench not in unjudged and (problems := bench.close()["problems"]):
            pytest.fail("\n".join([f"the run in {bench.folder} has problems:", *problems]), pytrace=False)


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item: pytest.Item) -> Generator[None, Any, None]:
    report = (yield).get_result()
    for bench in item.stash.get(_BENCHES, []) if report.failed else ():
        report.sections.append((f"Blockpost at {bench.now}", f"{bench.recent()}\nThe run is in {bench.folder}"))
