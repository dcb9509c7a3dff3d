import shutil

import pytest

#: Markup, the end of a script, an attribute's end, and Matplotlib's mathtext.
NAMES = ("</script><img src=x onerror=alert(1)>", "_\"'&amp; $\\frac{ 船 $")
QUIET = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
]


@pytest.fixture(scope="session")
def awkward(scenario):
    """A short mission of a gimbal and a fixed camera, with names that look like code."""
    target = {"name": NAMES[0], "position_m": [250, 0], "sigma_m": 20, "weight": 1}
    uav = {"airframe": "small", "position_m": [0, 0], "yaw_deg": 0}
    return scenario(
        "gimbal",
        mission={"max_time_s": 20, "time_weight": 0},
        usv={"comm_range_m": 40},
        targets=[{**target, "no_fly_radius_m": 40, "process_noise_m2ps": 0.01}],
        no_fly_zones=[{"name": NAMES[1], "position_m": [100, -250], "radius_m": 30}],
        cameras={"fixed": scenario("fixed_1").cameras["fixed"].model_dump()},
        uavs=[
            {**uav, "name": "steered", "camera": "gimballed", "altitude_m": 100},
            {**uav, "name": "fixed", "camera": "fixed", "altitude_m": 120},
        ],
        planner={"effort": 0.1},
        guidance={"replan": False},
    )


@pytest.fixture(scope="module")
def browser():
    if not (chromium := shutil.which("chromium") or shutil.which("chromium-browser")):
        pytest.skip("chromium is not on PATH")
    api = pytest.importorskip("playwright.sync_api", reason="playwright is not installed")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=chromium, args=QUIET)


@pytest.fixture
def visit(browser):
    """Return a function that opens a page, which must fetch nothing and raise no error."""
    page, trouble = browser.new_context(offline=True).new_page(), []
    page.on("request", lambda r: r.is_navigation_request() or trouble.append(r.url))
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", trouble.append)
    page.on("dialog", trouble.append)

    def open_page(path, fragment=""):
        page.goto(path.as_uri() + fragment)
        assert page.locator("img, iframe, link, a").count() == 0
        return page

    yield open_page
    page.context.close()
    assert trouble == []
