import re
from pathlib import Path

from matplotlib import pyplot

from glopsi.reference import pages

DOCS = Path(__file__).parents[3] / "docs"


def test_the_reference_pages_are_current():
    for name, text in pages().items():
        assert (DOCS / name).read_text("utf-8") == text, "Run: make docs"


def test_the_reference_gives_defaults_limits_and_units():
    found = pages()
    assert "| `end_s` | number ≥ 10 and ≤ 600 | `90.0` |" in found["settings.md"]
    assert "### `[[overrides.NAME.subsections]]`" in found["settings.md"]
    assert "| `slowness` | event, station | s/km |" in found["store.md"]


def test_every_recipe_runs_and_independent_events_agree(survey, monkeypatch):
    monkeypatch.chdir(survey.folder)
    text, found = (DOCS / "recipes.md").read_text("utf-8"), {}
    for block in re.findall(r"```python\n(.*?)```", text, re.DOTALL):
        exec(block, found)
    pyplot.close("all")
    # Every event sees the same plane, but through noise of its own.
    for name in ("by_depth", "by_size", "by_direction", "by_count"):
        assert 0.6 < found[name] < 0.999
    assert 0 < found["apart_km"] < 0.5
    assert len(found["change"]) == 5
    assert all(0 < change < 1 for change in found["change"].values())
    assert (survey.folder / "section.pdf").read_bytes().startswith(b"%PDF")
