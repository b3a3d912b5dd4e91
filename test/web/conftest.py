import pytest


@pytest.fixture(scope="module")
def browser():
    from browser import chromium, chromium_path

    if not chromium_path():
        pytest.skip("the browser tests need Chromium (sudo apt install chromium) and Playwright's Python package")
    with chromium() as started:
        yield started


@pytest.fixture
def pair():
    """The data of a scenario with two Burgers abreast."""
    from fleets import robots_at

    slots = [(0.0, 0.35), (0.0, -0.35)]
    return robots_at(
        [(*slot, 0.0) for slot in slots], slots, reference={"speed": 0.18}, robots={"localisation": "mocap"}
    )
