import contextlib
import itertools

import pytest

import vsum


@pytest.fixture
def encode(tmp_path):
    """`vsum.encode`, each time into a new folder, which is the store's `folder`."""
    numbers = itertools.count()

    def encode(data, *arguments, **options):
        folder = tmp_path / f"store-{next(numbers)}"
        store = vsum.encode(data, folder, *arguments, **options)
        store.folder = folder
        return store

    return encode


@pytest.fixture
def serve():
    """Starts a node on loopback for each path, and gives their URLs."""
    with contextlib.ExitStack() as running:
        yield lambda paths, **options: [
            running.enter_context(vsum.serve(path, **options)).url for path in paths
        ]
