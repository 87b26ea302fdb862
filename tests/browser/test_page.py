import shutil
from pathlib import Path

import pytest

from tests.support import FIXTURES, flowbook, markdown, write_notebook

pytestmark = pytest.mark.kernel


def statuses(page):
    return [cell.get_attribute("data-status") for cell in page.locator(".cell:visible").all()]


def test_the_history_can_be_stepped_through(page, screenshot):
    shutil.copytree(FIXTURES, ".", dirs_exist_ok=True)
    flowbook("replay", "healthcare.history.jsonl", "--report", "html=report.html")
    page.goto(Path("report.html").absolute().as_uri())
    screenshot("report", full_page=True)
    assert statuses(page) == ["clean", "clean", "clean", "violation", "stale", "clean"]
    colours = [
        page.locator(".cell").nth(n).evaluate("c => getComputedStyle(c).backgroundColor")
        for n in (3, 4)
    ]
    assert colours == ["rgb(255, 227, 224)", "rgb(255, 246, 191)"]
    assert page.locator(".arcs path").count() == page.locator(".feeds a").count() == 6
    for _ in range(4):
        page.get_by_role("button", name="Back").click()
    assert statuses(page) == ["clean", "clean", "stale", "stale", "stale"]
    assert "Step 7 of 11: run Cell 2; Cell 3 goes stale" in page.locator("output").inner_text()


def test_a_notebook_cannot_run_script_or_load_anything(page, screenshot):
    attack = "</pre></script><script>top.hit = 1</script><img src=x.png onerror='top.hit = 1'><b>bold</b>"
    write_notebook(
        "<i>.ipynb",
        markdown(attack),
        f"from IPython.display import HTML, SVG, Javascript\ntext = {attack!r}\nprint(text)",
        "display(HTML(text + '<a href=\"javascript:top.hit=1\">link</a>'), Javascript('top.hit = 1'))",
        'SVG(\'<svg xmlns="http://www.w3.org/2000/svg" onload="top.hit=1"/>\')',
        "display({'image/png': '\" onerror=\"top.hit=1'}, raw=True)",
        "import pandas as pd\npd.DataFrame({'a': [1, 2]})",
        "raise ValueError(text)",
    )
    Path("report.html").write_text(flowbook("check", "--format", "html").stdout)
    Path("x.png").touch()
    loaded = []
    page.on("requestfinished", lambda request: loaded.append(request.url))
    page.goto(Path("report.html").absolute().as_uri())
    output = page.frame_locator("iframe").first
    output.get_by_text("link").click()
    screenshot("hostile", full_page=True)
    assert output.locator("b").inner_text() == "bold"
    assert page.evaluate("window.hit") is None
    assert [url.rpartition("/")[2] for url in loaded if not url.startswith("data:")] == [
        "report.html"
    ]
