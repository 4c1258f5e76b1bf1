"""The examples in the docs run, and the reference lists exactly the public names."""

import re
from pathlib import Path
from types import ModuleType

import matplotlib.pyplot as plt
import pytest

import skising

ROOT = Path(__file__).resolve().parents[2]
BLOCK = re.compile(r"^(<!-- skip.*\n)?```python\n((?s:.*?))^```", re.MULTILINE)


def examples_in(page):
    return [code for skipped, code in BLOCK.findall(page.read_text("utf-8")) if not skipped]


PAGES = [
    page for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))] if examples_in(page)
]


@pytest.mark.filterwarnings("ignore::skising.exceptions.SkisingWarning")
@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_the_examples_of_a_page_run_in_order(page, tmp_path, monkeypatch):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    plt.switch_backend("agg")
    names = {"__name__": "__main__"}
    for code in examples_in(page):
        exec(compile(code, page.name, "exec"), names)
    plt.close("all")


def test_the_reference_lists_the_public_names():
    listed = set()
    for section in (ROOT / "docs/api.rst").read_text().split(".. currentmodule:: ")[1:]:
        listed |= {(section.split()[0], name) for name in re.findall(r"(?m)^   (\w+)$", section)}
    public = set()
    for name in skising.__all__:
        if isinstance(module := getattr(skising, name), ModuleType):
            public |= {(module.__name__, member) for member in module.__all__}
        else:
            public.add(("skising", name))
    assert listed == public, "Run python docs/make_api.py"
