"""The plots, the tables and the report, on curves whose formulas are known."""

import csv
import io
import itertools
import re
import shutil
import subprocess
import sys
import zlib
from types import SimpleNamespace

import attrs
import numpy as np
import pytest
import xarray as xr
from matplotlib.figure import Figure

import hvi_framework as hvi
from hvi_framework.plots.runs import runs
from hvi_framework.plots.single import result_figure
from hvi_framework.plots.statistics import band, fitted_rate
from hvi_framework.plots.styles import MAX_LEGEND, style
from hvi_framework.study.figures import _pictures, problem_figures, study_figures
from hvi_framework.study.latex import as_bibtex, as_latex, summaries_as_latex, tuned_as_latex
from hvi_framework.study.reading import read_study
from hvi_framework.study.report import write_report
from hvi_framework.study.settings import Report
from hvi_framework.study.summaries import Spread, Summary, Tuned, summarize
from hvi_framework.study.tables import Row, Table

HOSTILE = r"=<script>$\oops$ & 100%_"


@attrs.frozen
class Power(hvi.Method):
    """Its distance from zero is that of the start over k ** p, at two calls an iteration."""

    p: float = 1.0

    def iterate(self, problem, x0, rng):
        for k in itertools.count(1):
            problem.lower.forward(problem.lower.forward(x0))
            yield hvi.Iterate(x0 / k**self.p, state=k)

    def theorems(self, problem, iterate):
        return {"size": (np.linalg.norm(iterate.x), np.linalg.norm(problem.x0) / iterate.state)}


def ray(seed):
    return hvi.Problem(hvi.Identity(), x0=[seed, 0], solution=[0, 0])


STUDY = {
    "title": HOSTILE,
    "seeds": [1, 2, 4],
    "metrics": ["error"],
    "budget": {"max_iterations": 30},
    "report": {"targets": [0.11], "costs": ["operator_calls"]},
    "problems": [{"name": ray, "label": HOSTILE}],
    "methods": [{"name": Power, "label": HOSTILE, "sweep": {"p": [0.5, 1, 2]}}],
}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("report")


@pytest.fixture(scope="module")
def results(folder):
    return hvi.study.run(STUDY, folder, jobs=1)


@pytest.fixture
def axes():
    return Figure().subplots()


def test_convergence_draws_the_median_in_the_range_of_the_seeds(results, axes):
    hvi.plots.convergence(results.sel(p=2), axes, "error", "operator_calls")
    k = np.arange(1, 31)
    np.testing.assert_allclose(axes.lines[0].get_xydata(), np.transpose([2 * k, 2 / k**2]))
    outline = axes.collections[0].get_paths()[0].vertices
    np.testing.assert_allclose(np.unique(outline[outline[:, 0] == 20, 1]), [0.01, 0.04])
    assert axes.get_yscale() == "log"


def test_the_last_iterate_is_dashed(results, axes):
    both = results.sel(p=1, seed=2).assign(error_last=lambda cell: cell.error / 2)
    mean, last, _ = hvi.plots.convergence(both, axes, "error").lines
    np.testing.assert_allclose(last.get_ydata(), 1 / np.arange(1, 31))
    assert (mean.get_linestyle(), last.get_linestyle()) == ("-", "--")


@pytest.mark.parametrize(("least", "note"), [(2, "p=1"), (4, "most seeds)"), (5, "throughout)")])
def test_the_legend_says_why_a_curve_of_zeros_is_not_seen(results, axes, least, note):
    cells = results.sel(p=1)
    hvi.plots.convergence(cells.assign(error=cells.error * (cells.seed >= least)), axes, "error")
    assert axes.lines[0].get_label().endswith(note)


def test_a_band_invents_no_tiny_value_on_the_way_to_zero():
    falls = np.array([1, 3, 5]), np.array([8, 2, 0])
    flat = np.arange(1, 7), np.full(6, 9)
    np.testing.assert_allclose(band([falls, flat])[1], [8, 4, 2, 2, 0, 0])


def test_bounds_are_drawn_over_their_runs(results, axes):
    run, bound, _ = hvi.plots.bounds(results.sel(p=2, seed=4), axes, "size").lines
    np.testing.assert_allclose(run.get_ydata(), 4 / np.arange(1, 31) ** 2)
    np.testing.assert_allclose(bound.get_ydata(), 4 / np.arange(1, 31))


def test_rates_recover_the_exponents(results, axes):
    widths = [bar.get_width() for bar in hvi.plots.rates(results, axes, "error").patches]
    np.testing.assert_allclose(widths, [0.5, 1, 2])


def test_a_profile_counts_a_miss_as_never(results, axes):
    never, slow, best = hvi.plots.profile(results, axes, "error", 0.11).lines
    # With p = 2 the seeds need 4, 5 and 7 iterations; with p = 1, 10, 19 and more than 30.
    np.testing.assert_allclose(slow.get_xydata()[:3], [[1, 0], [10 / 4, 1 / 3], [19 / 5, 2 / 3]])
    assert slow.get_ydata()[-1] == 2 / 3
    assert (best.get_ydata() == 1).all()
    assert not never.get_ydata().any()


def test_a_trajectory_begins_at_the_start(results, axes):
    path = hvi.plots.trajectories(results.sel(p=1, seed=2), axes).lines[0].get_xydata()
    np.testing.assert_allclose(path[[0, 2, -1]], [[2, 0], [1, 0], [2 / 30, 0]])


def test_the_momentum_bound_meets_the_condition_of_the_paper_with_equality(axes):
    theta, tau = hvi.plots.momentum_bound(axes).lines[2].get_xydata().T
    rate = 1 - theta * (1 - 0.5**2)
    gain = rate * tau * (1 + tau) + (1 / theta - 1) * tau * (1 - tau)
    np.testing.assert_allclose(gain, rate * (1 / theta - 1) * (1 - tau), atol=1e-9)


def test_plots_refuse_what_they_cannot_draw(results, axes):
    with pytest.raises(hvi.InputError, match="Did you mean 'error'"):
        hvi.plots.convergence(results, axes, "eror")
    with pytest.raises(hvi.InputError, match="Give one run"):
        hvi.plots.answer(results, axes)
    with pytest.raises(hvi.InputError, match="Give a dataset"):
        hvi.plots.rates(results.error, axes)


def test_the_figure_of_a_single_result():
    result = hvi.solve(ray(3), Power(), max_iterations=5, metrics=["error"])
    history, answer = result_figure(result).axes
    assert [line.get_label() for line in history.lines] == ["error", "lower residual"]
    np.testing.assert_allclose([bar.get_height() for bar in answer.patches], [0.6, 0])


def test_the_tables_hold_the_median_cost_and_keep_labels_as_text(results, folder):
    with (folder / "time-to-accuracy.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    costs = [(row["reached"], row["operator_calls"]) for row in rows]
    assert costs == [("0", ""), ("2", "38.0"), ("3", "10.0")]
    assert rows[0]["problem"] == "'" + HOSTILE
    latex = (folder / "time-to-accuracy.tex").read_text()
    assert r"\$\textbackslash{}oops\$ \& 100\%\_, p=1 & budget exhausted" in latex
    assert r"& 1.00 & 38 \\" in latex


def test_the_report_is_self_contained_and_names_a_broken_bound(results, folder):
    page = (folder / "report.html").read_text("utf-8")
    assert "<script" not in page
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="(.*?)"', page)
    )
    assert re.search(r"size exceeds its bound in: [^,]*, p=0\.5\.<", page)
    names = re.findall(r'<figure id="(.*?)"', page)
    kinds = ["error", "bounds", "trajectories", "rates", "error"]
    assert [name.rpartition("-")[2] for name in names] == kinds
    for name in names:
        assert (folder / "figures" / f"{name}.pdf").read_bytes().startswith(b"%PDF")
        assert (folder / "figures" / f"{name}.png").read_bytes().startswith(b"\x89PNG")


def test_the_summary_has_the_median_and_the_range_and_marks_the_best(results, folder):
    with (folder / "summary.csv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file))
    spreads = [[float(row[name]) for name in ("low", "median", "high")] for row in rows]
    np.testing.assert_allclose(spreads, np.outer(30 ** -np.array([0.5, 1, 2]), [1, 2, 4]))
    assert [row["best"] for row in rows] == ["0", "0", "1"]
    assert rows[0]["method"].startswith("'=")
    page = (folder / "report.html").read_text("utf-8")
    assert re.findall("<b>(.*?)</b>", page) == ["2.2e-03 [1.1e-03, 4.4e-03]", "10"]
    assert re.findall(r"selectfont (.*?)\}", (folder / "summary.tex").read_text()) == ["2.2e-03"]


def test_a_method_that_loses_most_seeds_is_not_the_best(results):
    status = results.status.where((results.p != 2) | (results.seed == 1), "diverged")
    summary = summarize(results.assign(status=status).isel(problem=0), ["error"])
    assert [summary.is_best(variant, "error") for variant in summary.rows] == [False, True, False]


def test_the_curves_of_one_method_share_a_colour(results, axes):
    other = results.assign(variant="other " + results.variant).assign_coords(solver=["other"])
    both = xr.concat([results, other], "solver")
    for lines in (
        hvi.plots.convergence(both, axes, "error").lines,
        hvi.plots.profile(both, Figure().subplots(), "error").lines,
    ):
        colours = [line.get_color() for line in lines]
        assert colours == [colours[0]] * 3 + [colours[3]] * 3
        assert colours[0] != colours[3]
        assert len({line.get_marker() for line in lines}) == 6


def test_empty_panels_are_left_out(results):
    costs = ["operator_calls", "linear_calls", "epochs"]
    report = {"costs": costs, "targets": [0.11, 1e-9], "figures": ["convergence", "profiles"]}
    study = read_study(STUDY | {"report": report})
    drawn = [*problem_figures(results.isel(problem=0), study), *study_figures(results, study)]
    assert [len(figure.axes) for _, _, figure in drawn] == [1, 1]


def test_a_method_has_no_curve_on_a_cost_that_it_does_not_spend(results, axes):
    cells = results.assign(linear_calls=results.operator_calls * (results.p == 1))
    assert len(hvi.plots.convergence(cells, axes, "error", "linear_calls").lines) == 1


def test_a_further_curve_has_its_last_value_in_a_table(results, tmp_path):
    write_report(
        results, read_study(STUDY | {"report": {"curves": ["size"], "figures": []}}), tmp_path
    )
    table = (tmp_path / "report.html").read_text("utf-8").partition('class="totals"')[2]
    assert re.findall(r"p=[\d.]+</td><td>(.*?)<", table) == [
        f"{2 / 30**p:.3g}" for p in (0.5, 1, 2)
    ]


def test_reasons_that_differ_in_numbers_alone_share_a_row(results, tmp_path):
    failed = results.copy(deep=True)
    failed["status"] = failed.status.where(failed.p != 2, "failed")
    reasons = xr.DataArray(["Step 0.5 <is> bad.", "Step 2e-3 <is> bad.", "Other."], dims="seed")
    failed["message"] = failed.message.where(failed.p != 2, reasons)
    write_report(failed, read_study(STUDY | {"report": {"figures": []}}), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    rows = re.findall(r"<td>failed</td><td>([^<]*\.)</td><td>(\d)</td>", page)
    assert rows == [("Step 0.5 &lt;is&gt; bad.", "2"), ("Other.", "1")]


def test_a_new_report_drops_its_own_old_figures_only(results, tmp_path):
    (tmp_path / "figures").mkdir()
    (tmp_path / "figures" / "mine.png").touch()
    for figures, count in ((["rates"], 3), ([], 1)):
        write_report(results, read_study(STUDY | {"report": {"figures": figures}}), tmp_path)
        assert len(list((tmp_path / "figures").iterdir())) == count


def test_a_figure_has_the_size_and_the_fonts_for_print(results, folder):
    for file in (folder / "figures").glob("*.pdf"):
        content = file.read_bytes()
        width, height = map(float, re.search(rb"MediaBox \[ 0 0 (\S+) (\S+)", content).groups())
        assert round(width / 72, 2) in (3.4, 7)
        assert height <= 9 * 72
        assert b"/FontFile2" in content
        assert b"/Type3" not in content
        streams = re.findall(rb"stream\n(.*?)endstream", content, re.DOTALL)
        sizes = re.findall(rb"/F\d+ (\S+) Tf", zlib.decompress(streams[0]))
        assert min(map(float, sizes)) >= 8


def test_every_line_of_a_legend_differs_without_its_colour():
    looks = [style(index) for index in range(MAX_LEGEND)]
    shapes = [(look["marker"], look["mfc"] == "white") for look in looks]
    assert len(set(shapes[:24])) == 24
    assert len(set(zip(shapes, (look["ls"] for look in looks), strict=True))) == MAX_LEGEND


def test_the_points_of_a_figure_are_in_a_table(results, folder):
    (file,) = (folder / "curves").glob("1-*-error.csv")
    with file.open(encoding="utf-8") as text:
        rows = [row for row in csv.DictReader(text) if row["curve"] == f"'{HOSTILE}, p=2"]
    k = np.arange(1, 31)
    points = [[float(row[name]) for row in rows] for name in ("x", "y", "low", "high")]
    np.testing.assert_allclose(points, [2 * k, 2 / k**2, 1 / k**2, 4 / k**2])
    assert (rows[0]["x_label"], rows[0]["y_label"]) == ("operator calls", "error")


@pytest.mark.parametrize(("status", "first"), [("completed", 1e-15), ("converged", 1e-7)])
def test_a_leap_to_rounding_level_does_not_stretch_the_axis(results, axes, status, first):
    leaping = results.p == 2
    errors = results.error.where(~leaping, xr.where(results.iteration < 3, first, 1e-16))
    cells = results.assign(error=errors, status=results.status.where(~leaping, status))
    hvi.plots.convergence(cells, axes, "error")
    bottom = axes.get_ylim()[0]
    assert 1 / 300 < bottom < 1 / 30  # the least error of the other runs
    np.testing.assert_allclose(axes.collections[-1].get_offsets(), [[1, bottom]])


def test_a_divergence_does_not_stretch_the_axis(results, axes):
    errors = results.error.where(results.p != 2, 100.0 ** (results.iteration - 1))
    assert hvi.plots.convergence(results.assign(error=errors), axes, "error").get_ylim()[1] < 1e8


@pytest.mark.parametrize(
    ("curve", "rate"),
    [
        (lambda k: 3 / k**0.5 * (1 + 0.05 * np.sin(k)), 0.5),
        (lambda k: np.log(k + 1) / k, 0.8),
        (lambda k: 0 * k + 2, 0),
        (lambda k: 0.99**k, np.nan),
        (lambda k: 0.5**k, np.nan),
        (lambda k: np.sin(k) / k, np.nan),
        (lambda k: np.maximum(1 / k**2, 1e-5), np.nan),
    ],
)
def test_only_a_power_law_has_a_rate(curve, rate):
    k = np.unique(np.geomspace(1, 1000, 140).round())
    (run,) = runs(xr.Dataset({"error": ("iteration", curve(k))}, {"iteration": k}))
    np.testing.assert_allclose(fitted_rate(run, "error", "iteration"), rate, atol=0.03)


@pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")
def test_large_tables_of_awkward_labels_compile_and_fit_the_page(tmp_path):
    report = Report(targets=[10.0**-k for k in range(2, 7)])
    labels = [
        HOSTILE,
        "η₀ ≤ ½, Ðvořák 東 “x”",
        "x" * 70,
        "dante, schedule=strongly-monotone",
        "[a]",
    ]
    costs = {target: [999_999, 123_456_789, 0.000123] for target in report.targets}
    rows = [Row(s, "2 budget exhausted, 1 failed", 3, 1e-100, -12.5, {}, costs) for s in labels]
    metrics = [HOSTILE, "lower_objective_gap_last", "x" * 70, "error"]
    spreads = dict.fromkeys(metrics, Spread(1e-100, 1e-100, np.inf, 1e-100))
    summary = Summary(labels[2], metrics, {f"{s} {n}": spreads for s in labels for n in range(6)})
    tuned = [Tuned(labels[2], s, metrics[1], s, np.nan, "largest", s, 1, s) for s in labels]
    tables = (
        as_latex([Table(labels[2], "error", report, rows * 12)]),
        summaries_as_latex([summary, Summary(HOSTILE, metrics[:1], {"a": spreads})]),
        tuned_as_latex(tuned * 6),
    )
    (tmp_path / "table.tex").write_text("".join(tables))
    page = r"\documentclass{article}\begin{document}\input{table}\end{document}"
    command = ["pdflatex", "-interaction=nonstopmode", page]
    log = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True, errors="replace")
    assert log.returncode == 0, log.stdout
    assert "Overfull" not in log.stdout


@attrs.frozen
class Cited(Power):
    part: object = None

    bibtex = "@book{one, title = {One}}\n@misc{two, title = {Two}}"


def test_each_reference_of_the_methods_and_their_parts_is_written_once():
    part = SimpleNamespace(bibtex="@misc{two, title = {Two}} @misc{three, note = {a@b.org}}")
    methods = [Cited, {"name": Cited(part=part), "label": "me@home"}, Power]
    text = as_bibtex(read_study({"problems": [ray], "methods": methods}).methods)
    assert re.findall(r"@(\w+\{\w+)", text) == ["book{one", "misc{two", "misc{three"]
    assert "% me at home: one, two, three\n% Power: declares no reference\n" in text


def test_a_mask_shows_beside_pixels_up_to_255():
    problem = hvi.make_problem("inpainting", size=4, white=255)
    result = hvi.solve(problem, "dante", max_iterations=1)
    result = result.assign({f"data_{n}": (result.x.dims, x) for n, x in problem.data.items()})
    figure = _pictures(result, runs(result))
    scales = {axes.get_title(): axes.images[0].get_clim() for axes in figure.axes}
    assert scales["mask"] == (0, 1)
    assert scales["damaged"] == scales["original"] != (0, 1)


def test_a_terminal_sees_the_report_being_written(results, tmp_path, monkeypatch):
    terminal = type("Terminal", (io.StringIO,), {"isatty": lambda self: True})()
    monkeypatch.setattr(sys, "stderr", terminal)
    monkeypatch.setenv("TERM", "xterm")
    write_report(results, read_study(STUDY | {"report": {"figures": []}}), tmp_path, progress=True)
    assert "parts of the report" in terminal.getvalue()
