"""A stored cell is reused while the code that it ran is unchanged, however it reached that code."""

import importlib
import sys

import attrs
import pytest

import hvi_framework as hvi
from hvi_framework import registry
from hvi_framework.study import fingerprints

#: For each method, the body of a function that gives its answer, and the file that decides it.
WAYS = {
    "Carrying": ("pass", "site-packages/carried.py"),
    "Lazy": ("import lazy; return lazy.value()", "own/lazy.py"),
    "Again": ("import lazy; return lazy.value()", "own/lazy.py"),
    "Installed": ("from library import value; return value()", "site-packages/library/deep.py"),
    "Named": ("return importlib.import_module('named').value()", "own/named.py"),
    "ByPath": ("return runpy.run_path(str(HOME / 'script.py'))['value']()", "script.py"),
    "Cached": ("from .caching import fetch; return fetch()", "own/cached.py"),
    "Reusing": ("from .caching import fetch; return fetch()", "own/cached.py"),
    "Constant": ("from .constants import VALUE; return VALUE", "own/outside.py"),
    "Table": ("from .table import RULES; return RULES['a']()", "own/lab/rule.py"),
    "LookedUp": ("return hvi.methods()['sibling'].value()", "own/lab/sibling.py"),
    "Broken": ("import broken; return broken.value()", "own/broken.py"),
    "Missing": ("import missing; return missing.value()", "own/missing.py"),
    "Plain": ("return 1", None),
    "Shadowed": ("import shadowed; return shadowed.value()", "site-packages/shadowed.py"),
    "Editing": ("import editing; return editing.value()", "own/editing.py"),
    "Crashing": ("import crashing; return crashing.value()", "own/crashing.py"),
}
VALUE = "def value():\n    return {}\n"
METHODS = """
import importlib, pathlib, runpy
import hvi_framework as hvi

HOME = pathlib.Path(__file__).parents[2]

class Base(hvi.Method):
    def iterate(self, problem, x, rng):
        yield hvi.Iterate(x + self.answer())
""" + "".join(
    f"\nclass {name}(Base):\n    def answer(self):\n        {body}\n"
    for name, (body, _) in WAYS.items()
)
PLUGIN = """
import hvi_framework as hvi
from lab import methods, rule, sibling, unused

@hvi.hookimpl
def hvi_methods():
    found = {kind.__name__: kind for kind in methods.Base.__subclasses__()}
    return found | {"sibling": sibling.Sibling}
"""
FIXED = {
    "own/lab-1.dist-info/METADATA": "Metadata-Version: 2.1\nName: lab\nVersion: 1\n",
    "own/lab-1.dist-info/entry_points.txt": "[hvi_framework]\nlab = lab\n",
    "own/lab/__init__.py": PLUGIN,
    "own/lab/methods.py": METHODS,
    "own/lab/unused.py": "SIZE = 1\n",
    "own/lab/table.py": "class Shy:\n    __dict__ = property(lambda self: 1 / 0)\n"
    "PROXY, RULES = Shy(), {}\n",
    "own/lab/constants.py": "import outside\nVALUE = outside.value()\n",
    "own/lab/caching.py": "import functools\n@functools.cache\ndef fetch():\n"
    "    import cached\n    return cached.value()\n",
    "site-packages/library/__init__.py": "from .deep import value\n",
    "site-packages/library/unused.py": "SIZE = 1\n",
}
ENDINGS = {
    "own/lab/rule.py": "from lab.table import RULES\nRULES['a'] = value\n",
    "own/lab/sibling.py": "class Sibling:\n    value = value\n",
}
FAULTY = {
    "own/broken.py": "def (:",
    "own/crashing.py": "import os; os._exit(3)",
    "own/editing.py": f"import pathlib; pathlib.Path(__file__).write_text({VALUE.format(30)!r})\n"
    + VALUE.format(1),
}


@attrs.frozen
class Lab:
    home: object

    def write(self, files):
        for name, text in files.items():
            (self.home / name).parent.mkdir(parents=True, exist_ok=True)
            (self.home / name).write_text(text)

    def run(self):
        carried = importlib.import_module("carried")

        class Carrying(hvi.Method):  # it travels by value, and the module by its name
            def iterate(self, problem, x, rng):
                yield hvi.Iterate(x + carried.value())

        methods = [Carrying if name == "Carrying" else name for name in WAYS]
        problem = hvi.Problem(hvi.Identity(), x0=[0])
        study = {"problems": [problem], "methods": methods, "metrics": []}
        return hvi.study.run(study, self.home / "out", jobs=1, report=False)


def deciding(value):
    files = {file for _, file in WAYS.values() if file}
    return {file: VALUE.format(value) + ENDINGS.get(file, "") for file in files}


def forget():
    for cached in (registry._manager, registry._catalogue, fingerprints.plugins):
        cached.cache_clear()
    for name in [name for name in sys.modules if name.partition(".")[0] in ("lab", "carried")]:
        del sys.modules[name]
    importlib.invalidate_caches()


@pytest.fixture
def lab(tmp_path, monkeypatch):
    lab = Lab(tmp_path)
    lab.write(FIXED | deciding(1))
    for folder in ("site-packages", "own"):
        monkeypatch.syspath_prepend(tmp_path / folder)
    forget()
    yield lab
    forget()


@pytest.mark.slow
def test_only_an_edit_to_code_that_a_cell_ran_runs_it_again(lab):
    lab.write(FAULTY)
    (lab.home / "own/missing.py").unlink()
    first = lab.run()
    failed = first.solver[first.status.squeeze() == "failed"].values.tolist()
    assert failed == ["Broken", "Missing", "Crashing"]
    assert (first.x.drop_sel(solver=failed) == 1).all()

    for file in lab.home.rglob("*.py"):
        if file.name != "broken.py":
            text = file.read_text().replace("def value():\n", 'def value():\n    "Why."\n')
            file.write_text(f'"""About it."""\n# A comment\n\n{text}')
    lab.write({name: "SIZE = 20\n" for name in FIXED if "unused" in name})
    remarked = lab.run()
    assert remarked.attrs["cells_reused"] == len(WAYS) - 1
    assert remarked.x.sel(solver="Editing") == 30  # its file changed while the first cell ran

    lab.write({name.replace("site-packages/sh", "own/sh"): s for name, s in deciding(20).items()})
    edited = lab.run()
    answers = edited.x.squeeze().to_series().to_dict()
    assert answers == {name: 20 if file else 1 for name, (_, file) in WAYS.items()}
    assert edited.attrs["cells_reused"] == 1
    assert {"lazy", "library.deep", "missing"} <= set(edited.attrs["changed_code"].split(", "))
