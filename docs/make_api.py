"""Write api.rst from the public names: ``python docs/make_api.py``. Building the docs does too."""

from pathlib import Path
from types import ModuleType

import skising
from skising._registry import estimators

PAGE = Path(__file__).with_name("api.rst")
HEAD = """.. Written by make_api.py.

API reference
=============

The names on this page are the public ones. Modules and names that start with an underscore may
change in any release.
"""
SECTION = """
{title}
{rule}

.. currentmodule:: {module}

.. autosummary::
   :toctree: generated
   :nosignatures:

   {names}
"""


def section(title, module, names):
    listed = "\n   ".join(sorted(names))
    return SECTION.format(title=title, rule="-" * len(title), module=module, names=listed)


def text():
    public = {name: getattr(skising, name) for name in skising.__all__}
    modules = [value for value in public.values() if isinstance(value, ModuleType)]
    classes = {name for name, value in public.items() if isinstance(value, type)}
    functions = {name for name, value in public.items() if callable(value)} - classes
    sections = [
        section("Estimators", "skising", estimators()),
        section("Functions", "skising", functions),
        section("Results", "skising", classes - estimators().keys()),
        *(section(module.__name__, module.__name__, module.__all__) for module in modules),
    ]
    return HEAD + "".join(sections)


if __name__ == "__main__":
    if PAGE.read_text() != (current := text()):
        PAGE.write_text(current)
