import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import hvi_framework as hvi
import hvi_traffic
from hvi_framework.cli import main
from road_networks import planted


@pytest.fixture
def run(town, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    shutil.copy(town[0], "net.tntp")
    shutil.copy(town[1], "trips.tntp")

    def run(*arguments):
        with pytest.raises(SystemExit) as stop:
            main(["traffic", "net.tntp", "trips.tntp", *arguments])
        return stop.value.code, *capsys.readouterr()

    return run


def test_the_users_of_a_link_are_listed(run):
    code, output, error = run("--select-link", "5-7", "--plot", "town.svg")
    assert (code, error) == (0, "")
    assert "Link 5-7 carries 450 trips." in output
    assert "evidence      estimate" in output
    rows = [" ".join(line.split()) for line in output.splitlines()[-4:]]
    assert rows == ["1 3 180", "2 4 135", "2 3 90", "1 4 45"]
    assert "Who uses link 5-7" in Path("town.svg").read_text(encoding="utf-8")


def test_the_tables_agree_with_each_other_and_keep_every_digit(run, tmp_path):
    roads = planted(2)
    roads.write(tmp_path)
    assert run("--links", "links.csv", "--paths", "paths.csv", "-o", "r.nc")[0] == 0
    links, paths = (
        pd.read_csv(name, converters={"flow": float}) for name in ("links.csv", "paths.csv")
    )
    assert list(links) == ["from", "to", "flow", "cost"]
    assert list(paths) == ["origin", "destination", "flow", "cost", "nodes", "links"]
    result = hvi.load("r.nc")
    assert paths.flow.tolist() == result.route_flow.values.tolist()
    assert links.flow.tolist() == result.x.values.tolist()
    assert paths.groupby(["origin", "destination"]).flow.sum().to_dict() == pytest.approx(
        roads.trips
    )
    loads = np.zeros(len(links))
    for path in paths.itertuples():
        legs, nodes = links.iloc[np.array(path.links.split(), int) - 1], path.nodes.split()
        assert [path.origin, *legs["to"]] == [*legs["from"], path.destination] == [*map(int, nodes)]
        assert path.cost == pytest.approx(legs.cost.sum())
        loads[legs.index] += path.flow
    np.testing.assert_allclose(loads, links.flow, rtol=1e-12)
    np.testing.assert_allclose(links.cost, roads.costs(loads), rtol=1e-12)


def test_every_selected_link_is_listed(run):
    output = run("--select-link", "5-7", "--select-link", "5-8", "--select-link-matrix", "m.csv")[1]
    assert "Link 5-7 carries 450 trips." in output
    assert "Link 5-8 carries 550 trips." in output
    assert pd.read_csv("m.csv").groupby("link").trips.sum().tolist() == pytest.approx([450, 550])


def test_the_summary_says_what_was_read_and_the_totals(run):
    Path("net.tntp").write_text("Title\n<DISTANCE FACTOR> 0\n" + Path("net.tntp").read_text())
    code, output, _ = run("--system-optimum")
    assert code == 0
    for words in (
        "line 1: 'Title'",
        "(from its tag)",
        "1,000 between zones",
        "price of anarchy 1.",
    ):
        assert words in output


def test_routes_below_the_least_flow_are_counted(run):
    output = run("--paths", "p.csv", "--least-flow", "60")[1]
    assert "leaves out the 2 routes that carry less than 60: 100 trips, or 10% of all" in output
    assert len(pd.read_csv("p.csv")) == 6


@pytest.mark.parametrize("failure", [MemoryError, KeyboardInterrupt, ZeroDivisionError])
def test_the_link_flows_are_written_whatever_happens_to_the_selection(run, monkeypatch, failure):
    def fail(*arguments):
        raise failure

    monkeypatch.setattr("hvi_traffic.entropy.most_likely", fail)
    code, output, _ = run("--links", "links.csv")
    assert code in (1, 130)
    assert "not finished" in output
    assert pd.read_csv("links.csv").flow[2] == pytest.approx(450, rel=1e-12)


def test_the_factors_reach_the_costs(run):
    # The tunnel is longer by 1, so 10 + x / 60 = 12 + (1000 − x) / 100 + 4.
    assert "carries 600 trips" in run("--distance-factor", "4", "--select-link", "5-7")[1]


def test_a_spent_budget_exits_with_1_and_keeps_the_flows_so_far(run):
    code, output, _ = run("--max-seconds", "1e-9", "--links", "links.csv")
    assert (code, "budget_exhausted" in output, Path("links.csv").exists()) == (1, True, True)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--select-link", "5-6"], "no link 5-6. From node 5 there are 5-7, 5-8."),
        (["--select-link", "bridge"], "FROM-TO"),
        (["--select", "entorpy"], "'entropy'"),
        (["--gap", "0"], "gap"),
        (["--toll-factor", "-1"], "toll_factor"),
        (["--distance-factor", "nan"], "distance_factor"),
        (["--skims", "s.xlsx"], ".csv or .omx"),
        (["--least-flow", "1"], "needs --paths"),
        (["--links", "net.tntp"], "overwrite"),
        (["--links", "a.csv", "--paths", "a.csv"], "overwrite"),
    ],
)
def test_bad_options_exit_with_one_message(run, arguments, message):
    code, output, error = run(*arguments)
    assert (code, output) == (2, "")
    assert message in error


def test_reports_refuse_the_result_of_another_problem():
    with pytest.raises(hvi.InputError, match="holds no routes"):
        hvi_traffic.select_link(hvi.solve(hvi.make_problem("matrix-game")), 1, 2)


@pytest.mark.parametrize(
    ("flag", "name"), [("--skims", "s.omx"), ("-o", "r.nc"), ("--plot", "p.pdf")]
)
def test_a_full_disk_leaves_the_earlier_file_and_the_answer(run, flag, name):
    resource = pytest.importorskip("resource")
    run()  # which caches the compiled code while there is room
    Path(name).write_text("earlier")
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (1000, limits[1]))
    try:
        code, output, error = run(flag, name)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert (code, "converged" in output) == (2, True)
    assert error.startswith(f"Error: Cannot write {name}")
    assert Path(name).read_text() == "earlier"
    assert len(list(Path().iterdir())) == 3
