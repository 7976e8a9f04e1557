import pytest
from nodes import Cluster, has_engine


@pytest.fixture(scope="session")
def engine():
    if not has_engine():
        pytest.skip("this build has no Raft engine: run tools/test cluster")


@pytest.fixture
def make_cluster(engine, tmp_path):
    """make_cluster(size=3, config=None, relayed=False) gives one that is not yet started."""
    made = []

    def make(**options):
        (folder := tmp_path / str(len(made))).mkdir()
        made.append(Cluster(folder, **options))
        return made[-1]

    yield make
    for cluster in made:
        cluster.close()


@pytest.fixture
def cluster(make_cluster):
    """Three running nodes, with the queue `q`."""
    return make_cluster(config={"Queues": [{"Name": "q"}]}).start()
