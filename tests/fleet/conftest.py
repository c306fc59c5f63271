import pytest

from harness import World


@pytest.fixture
def world(tmp_path):
    with World(tmp_path) as world:
        yield world


@pytest.fixture
def redis(world):
    return world.redis()


@pytest.fixture
def upstream(world):
    return world.upstream()
