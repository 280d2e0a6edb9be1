from pyomo_bilincut.kernels import warmup


def pytest_collection_finish(session):
    """On a fresh clone, a test with a time limit would otherwise go without the kernels."""
    if not session.config.option.collectonly:
        warmup.load()
