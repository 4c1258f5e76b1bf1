"""Build with ``sphinx-build -W docs docs/_build``."""

import runpy
from pathlib import Path

import skising

runpy.run_path(str(Path(__file__).with_name("make_api.py")), run_name="__main__")

project = "skising"
author = "The skising developers"
copyright = author
release = skising.__version__

extensions = [
    "myst_parser",
    "numpydoc",
    "sphinx.ext.autodoc",
    "sphinx.ext.autosummary",
    "sphinx_gallery.gen_gallery",
]
exclude_patterns = ["_build", "_templates"]
templates_path = ["_templates"]
html_theme = "furo"
default_role = "literal"
myst_heading_anchors = 3

autodoc_typehints = "none"
numpydoc_class_members_toctree = False
numpydoc_show_class_members = False

sphinx_gallery_conf = {
    "examples_dirs": "../examples/gallery",
    "gallery_dirs": "gallery",
    "abort_on_example_error": True,
    "download_all_examples": False,
    "write_computation_times": False,
}


def _skip_foreign_members(app, what, name, member, skip, options):
    """scikit-learn documents the methods that it adds, and links them to its own glossary."""
    module = getattr(getattr(member, "fget", member), "__module__", None) or ""
    return True if what == "class" and not module.startswith("skising") else None


def setup(app):
    app.connect("autodoc-skip-member", _skip_foreign_members)
