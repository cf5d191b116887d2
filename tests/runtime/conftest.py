import pytest

import flowcheck as fc


@pytest.fixture(scope="session")
def slow(tmp_path_factory):
    """A rule that keeps maxflow busy for many seconds."""
    path = tmp_path_factory.mktemp("slow") / "slow.json"
    fc.save(fc.generate(bidders=3, types=60, supplies=20), path)
    return path
