"""What the manual says must work as written."""

import doctest
import glob
import pkgutil
import re
import runpy
import shlex
import shutil
import warnings
from pathlib import Path

import pytest
from astropy.table import Table

import fitter
from fitter.base.version import release
from fitter.run.runfile import read_run
from forward_model.acceleration.scenarios import SCENARIOS

DOCS = Path(__file__).parents[1] / "docs"


@pytest.fixture(autouse=True)
def one_worker(monkeypatch):
    """Each further one would import and prepare everything again."""
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")


@pytest.mark.slow
@pytest.mark.parametrize("name", ["fit", "scenarios"])
def test_a_tutorial_can_be_followed(name, tmp_path):
    tools = runpy.run_path(DOCS / "tools/tutorials.py")
    page = (DOCS / f"tutorials/{name}.md").read_text("utf-8")
    now = tools["followed"](page, tmp_path)
    assert tools["figures"](page, tmp_path)
    verdicts = r"NOT CONVERGED|converged\. The fit is \w+|^True|^sheet|^two-step +\d"
    assert re.findall(verdicts, now, re.MULTILINE) == re.findall(verdicts, page, re.MULTILINE)


@pytest.mark.slow
def test_the_joint_tutorial_can_be_followed_briefly(tmp_path):
    page = (DOCS / "tutorials/joint.md").read_text("utf-8")
    page = re.sub(r"(?s)## Do the data.*?(?=## )", "", page)  # test_tev.py compares such fits
    page = page.replace("pulsarfit fit ", f"pulsarfit fit {shlex.join(BRIEFLY.split())} ")
    now = runpy.run_path(DOCS / "tools/tutorials.py")["followed"](page, tmp_path)
    assert re.search(r"\ninverse Compton \d", now) and "\n  hess_energy_scale" in now


PAGES = "fitting current-sheet geometry export statistics data-formats model population"
BRIEFLY = "--quick --workers 1 --set sampler.max_steps=20 --set search.effort=0"
BRIEFLY += " --set search.starts=[{alpha=70,zeta=60}]"
SMALLER = {
    "fit": f"{BRIEFLY} --overwrite",
    "optimize": f"{BRIEFLY} --grid 2",
    "batch": BRIEFLY,
    "catalogue": f"{BRIEFLY} J1301+0833",
    "calibrate": BRIEFLY.removeprefix("--quick") + " --pulsars 1",
    "compare": "--workers 1",
    "reproduce": "--help",  # it takes minutes, and has tests of its own
}


@pytest.fixture
def undrawn(monkeypatch):
    """Figures are made but not rendered, which the tutorials and the report's tests do."""
    monkeypatch.setattr("fitter.base.style._rendered", lambda figure, form: b"")


def blocks(kind):
    for page in PAGES.split():
        yield from re.findall(
            rf"```{kind}\n(.*?)```", (DOCS / f"{page}.md").read_text("utf-8"), re.S
        )


def test_every_page_with_a_recipe_is_followed():
    with_code = {
        p.stem
        for p in DOCS.glob("*.md")
        if re.search("```(toml|python|sh\npulsarfit)", p.read_text("utf-8"))
    }
    assert with_code == {*PAGES.split(), "python", "contributing"}


@pytest.mark.slow
def test_the_recipes_of_the_other_pages(gammapy_data, undrawn, cli, tmp_path, monkeypatch):
    """In order, and at the least cost. tests/fitter/cli runs the Python of model.md."""
    shutil.copytree(DOCS.parent / "tests/released/v2/telescope", tmp_path, dirs_exist_ok=True)
    shutil.copytree(DOCS.parent / "data/example", tmp_path / "data/example")
    monkeypatch.chdir(tmp_path)
    shutil.copy("on.fits", "irfs.fits")
    lines = re.findall(r"(?m)^pulsarfit ([^#\n]*)", "".join(blocks("sh")))
    failures = []
    for command, *words in map(str.split, dict.fromkeys(lines)):
        if "--all" in words:  # only some of the catalogue may be at hand
            words = ["vela"]
        words = [name for word in words for name in glob.glob(word) or [word]]
        status, _, errors = cli(command, *words, *SMALLER.get(command, "").split())
        failures += [(command, words, errors)] * bool(status)
    assert not failures
    for code in blocks("python"):
        if "gammapy" in code:
            exec(code, {})
    for text in blocks("toml"):
        Path("recipe.toml").write_text(text)
        if text.startswith("kind"):
            assert cli("inspect", "recipe.toml")[0] == 0
        elif all(entry.catalog for entry in read_run("recipe.toml").data):  # else, the user's files
            assert fitter.load("recipe.toml").datasets
    assert len(lines) > 15


def public():
    """Each documented object in the page's order, with its name."""
    page = (DOCS / "python.md").read_text("utf-8")
    for name, members in re.findall(
        r"\.\. auto\w+:: ([\w.]+)(?:\(\))?\n(?: +:members: (.*))?", page
    ):
        for full in (name, *(f"{name}.{member}" for member in members.split(", ") if member)):
            yield full, pkgutil.resolve_name(full)


@pytest.mark.slow
def test_the_examples_of_the_reference(undrawn, tmp_path, monkeypatch):
    shutil.copytree(DOCS.parent / "tests/released/v2/telescope", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    names, runner = {}, doctest.DocTestRunner()
    exec(re.search(r"```python\n(.*?)```", (DOCS / "python.md").read_text("utf-8"), re.S)[1], names)
    for name, item in public():
        test = doctest.DocTestParser().get_doctest(item.__doc__, names, name, name, 0)
        with warnings.catch_warnings(action="ignore"):
            runner.run(test, clear_globs=False)
        names = test.globs
    assert runner.tries > 30 and not runner.failures


def test_every_public_name_is_in_the_reference():
    listed = dict(public())
    for module in ("fitter", "forward_model", "forward_model.analysis", "forward_model.pulse"):
        names = {f"{module}.{name}" for name in pkgutil.resolve_name(module).__all__}
        assert names - listed.keys() <= {"forward_model.VELA"}
    assert all(item.__doc__ for item in listed.values())


def test_the_readmes_links_lead_somewhere():
    links = re.findall(r'[("](docs/[^)"]+)', (DOCS.parent / "README.md").read_text("utf-8"))
    assert len(links) > 5 and all((DOCS.parent / link).is_file() for link in links)


def test_a_new_run_file_lists_every_scenario(cli, tmp_path):
    cli("init", tmp_path / "run.toml")
    assert set(SCENARIOS) <= set(re.findall(r"#   (\S+)", (tmp_path / "run.toml").read_text()))


def test_results_name_their_version(small_fit):
    version, folder = release()["pulsarfit"], small_fit.folder
    assert release().items() <= small_fit.summary["versions"].items()
    for name in ("report.html", "parameters.tex"):
        assert f"Made by pulsarfit {version}" in (folder / name).read_text("utf-8")
    for name in ("parameters.ecsv", "phase_resolved.ecsv"):
        assert release().items() <= Table.read(folder / name).meta.items()
    assert f"version: {version}\n" in (DOCS.parent / "CITATION.cff").read_text()
    with warnings.catch_warnings(action="error"):
        fitter.open_result(folder)


@pytest.mark.parametrize(("folder", "version"), [("v1/fit-own-library", 0.1), ("v2/fit", 0.2)])
def test_a_result_that_a_correction_affects_says_so(folder, version):
    with pytest.warns(UserWarning, match=f"made by pulsarfit {version}, .* --resume"):
        fitter.open_result(DOCS.parent / "tests/released" / folder)
