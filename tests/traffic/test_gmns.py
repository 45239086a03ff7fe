import re

import h5py
import numpy as np
import pandas as pd
import pytest

import hvi_framework as hvi
import hvi_traffic
from hvi_framework.cli import main

#: The roads take 6 + x / 10 and 12 + x / 10 minutes, so 100 trips split into 80 and 20.
FILES = {
    "node": "node_id,zone_id,x_coord,y_coord\nwest,1,0,0\nmid,,1,1\neast,2,2,0\n",
    "link": (
        "link_id,from_node_id,to_node_id,directed,length,free_speed,lanes,capacity,"
        "vdf_alpha,vdf_beta\n"
        "A1,west,east,false,4.5,45,2,30,1,1\n=B,west,mid,true,9,45,1,120,1,1\n"
        "007,mid,east,true,0,45,1,10,1,1\n"
    ),
    "demand": "o_zone_id,d_zone_id,volume\n1,2,100\n2,1,7.5\n1,1,3\n",
}
FLOWS = [80, 7.5, 20, 20]


@pytest.fixture
def write(tmp_path):
    def write(edit=str, encoding="utf-8", **files):
        for name, text in (FILES | files).items():
            (tmp_path / f"{name}.csv").write_bytes(edit(text).encode(encoding))
        return tmp_path

    return write


def flows(*paths, **options):
    result = hvi_traffic.assign(hvi_traffic.read_network(*paths, **options))
    assert result.attrs["status"] == "converged"
    return result.link_flow.values.round(8).tolist()


def with_column(text, name, *cells):
    return "".join(map("{},{}\n".format, text.splitlines(), (name, *cells)))


@pytest.mark.parametrize(
    ("edit", "encoding"),
    [
        (str, "utf-8-sig"),
        (lambda text: text.replace("\n", "\r\n").replace(",", "\t"), "utf-16"),
        (lambda text: text.replace(",", ";").replace(".", ",").replace("mid", "mïd"), "cp1252"),
        (lambda text: f"Base year\n\n{text},,\n\n", "utf-8"),
        (lambda text: text.replace(",", ", ").upper(), "utf-8"),
        (lambda text: text.replace(",2,2,0", ",2.0,2,0"), "utf-8"),
    ],
)
def test_every_way_of_saving_gives_the_same_flows(write, edit, encoding):
    assert flows(write(edit, encoding)) == FLOWS


def test_a_point_between_semicolons_needs_the_decimal_mark(write):
    folder = write(demand="o_zone_id;d_zone_id;volume\n1;2;1.060\n")
    with pytest.raises(hvi.InputError, match=r"'1\.060' is ambiguous"):
        flows(folder)
    (folder / "link.csv").write_text(FILES["link"].replace("4.5,45", "9,90"))
    assert flows(folder, decimal=",") == [560, 0, 500, 500]


def test_ids_keep_their_letters_in_a_named_code_page(write):
    folder = write(lambda text: text.replace("A1", "Мост"), "cp1251")
    assert hvi_traffic.read_network(folder, encoding="cp1251").link_ids[0] == "Мост"


def test_units_come_from_the_config_unless_given(write):
    link = FILES["link"].replace(",4.5,", ",4500,").replace(",9,", ",9000,")
    folder = write(link=link, config="dataset_name,long_length,speed\ntown,meters,kph\n")
    assert hvi_traffic.read_network(folder).time.tolist() == pytest.approx([6, 6, 12, 0])
    in_feet = hvi_traffic.read_network(folder, length_unit="ft", speed_unit="mph")
    assert in_feet.time[0] == pytest.approx(4500 / 5280 / 45 * 60)
    (folder / "config.csv").unlink()
    with pytest.warns(UserWarning, match="--length-unit"):
        hvi_traffic.read_network(folder)


def test_the_columns_of_dtalite_take_precedence_where_filled(write):
    link = with_column(with_column(FILES["link"], "VDF_fftt1", "", 6, ""), "VDF_cap1", "", 20, "")
    assert flows(write(link=link)) == [75, 7.5, 25, 25]


@pytest.mark.parametrize("kinds", [("", "", ""), ("centroid", "centroid", "")])
@pytest.mark.parametrize("select", ["entropy", "least-norm", "none"])
def test_a_zone_of_several_nodes_uses_the_best(write, kinds, select):
    node = with_column(FILES["node"].replace("mid,,", "mid,1,"), "node_type", *kinds)
    network = hvi_traffic.read_network(folder := write(node=node))
    result = hvi_traffic.assign(network, select=select)
    assert result.link_flow.values.tolist() == pytest.approx([0, 7.5, 0, 100])
    hvi_traffic.write_paths(result, folder / "p.csv")
    assert pd.read_csv(folder / "p.csv").nodes.tolist() == ["east west", "mid east"]
    np.testing.assert_allclose(hvi_traffic.skims(network, result).time, [[0, 0], [6.75, 0]])


def test_no_route_crosses_a_centroid_or_takes_a_footpath(write):
    node = with_column(FILES["node"], "node_type", "", "centroid", "")
    assert flows(write(node=node)) == [100, 7.5, 0, 0]
    link = with_column(
        FILES["link"].replace("9,45,1,120", "9,,,"), "allowed_uses", "motor", "walk", ""
    )
    groups = 'use_group,uses\nmotor,"car, truck"\n'
    assert flows(write(link=link, use_group=groups)) == [100, 7.5, 0, 0]


@pytest.mark.parametrize(
    "table",
    [
        "Origin,Destination,Trips,Note\n2,1,7.5,x\n1,2,100,y\n",
        "orig_taz,dest_taz,total\n2,1,7.5\n1,2,100\n",
        "o,d,total,volume\n2,1,9,7.5\n1,2,9,100\n",
        ",2,1\n1,100,\n2,0,7.5\n",
        "Morning peak\nfrom/to;1;2;Total\n1;3;100;103\n2;7,5;0;7,5\nTotal;10,5;100;110,5\n",
        "origin\t1\t2\n1\t0\t100\n2\t7.5\t0\n",
        "Origin 1\n2 : 100;\nOrigin 2\n1 : 7.5;\n",
    ],
)
def test_every_form_of_demand_gives_the_same_flows(write, table):
    assert flows(write(demand=table)) == FLOWS


def test_an_omx_file_is_read_by_its_lookup(write):
    folder = write()
    with h5py.File(path := folder / "trips.omx", "w") as file:
        file["data/am"], file["data/pm"] = [[0, 7.5], [100, 0]], [[0, -1], [np.nan, 0]]
        file["lookup/taz"] = [2, 1]
    assert flows(folder, path, matrix="am") == FLOWS
    with pytest.raises(hvi.InputError, match=r"'am', 'pm'\. Choose one with --matrix"):
        flows(folder, path)
    with pytest.raises(hvi.InputError, match=r"(?s)'-1.0' .* from 2 to 1.*'nan' .* from 1 to 2"):
        flows(folder, path, matrix="pm")
    path.write_bytes(path.read_bytes()[:900])
    with pytest.raises(hvi.InputError, match="damaged"):
        flows(folder, path, matrix="am")


@pytest.mark.parametrize(
    ("name", "old", "new", "message"),
    [
        ("node", "mid", "west", "node.csv, line 3: the node_id 'west' appears twice"),
        ("link", "45", "fast", "(?s)line 2: 'fast' cannot be a free_speed.*line 3.*line 4"),
        ("link", "mid,true,9,45", "far,maybe,9,0", "(?s)'far' is not in.*'maybe'.*no free-flow"),
        ("link", ",capacity", ",cap", "no link has a capacity"),
        ("link", "2,30", "0,30", "line 2: with a capacity of 0"),
        ("link", "to_node_id", "to", "needs the columns from_node_id, to_node_id"),
        ("demand", "2,1,", "1,2,", "line 3: the trips from 1 to 2 appear twice"),
        ("demand", "2,1,", "9,1,", "line 3: .* no node has the zone_id '9'"),
        ("demand", "2,1,", ",1,", "line 3: a zone is blank"),
        ("demand", "7.5", "", "line 3: a blank cannot be the trips from 2 to 1"),
        ("demand", "7.5", '"7,500"', "ambiguous.*--decimal"),
        ("demand", "o_zone_id,d_zone_id,volume\n", "", "no header"),
    ],
)
def test_faults_are_named_with_their_lines(write, name, old, new, message):
    with pytest.raises(hvi.InputError, match=message):
        flows(write(**{name: FILES[name].replace(old, new)}))


@pytest.mark.parametrize(("marker", "kind"), [(99999, "i4"), (-1.1, "f4"), (np.nan, "f8")])
def test_the_missing_value_of_an_omx_file_is_no_trips(write, marker, kind):
    folder = write()
    with h5py.File(path := folder / "trips.omx", "w") as file:
        file["data/am"] = np.array([[marker, 100], [marker, 0]], kind)
        file["data/am"].attrs["NA"] = marker
    assert hvi_traffic.read_network(folder, path).trips.tolist() == [100]
    with h5py.File(path, "a") as file:
        file.create_dataset("lookup/taz", (2,), h5py.vlen_dtype("u1"))
    with pytest.raises(hvi.InputError, match="neither a number nor text"):
        hvi_traffic.read_network(folder, path)


def test_trips_in_a_workbook_with_macros_and_merged_cells(write):
    folder = write()
    trips = pd.read_csv(folder / "demand.csv", index_col=[0, 1]).sort_index()
    trips.to_excel(folder / "trips.xlsm", engine="openpyxl")
    assert flows(folder, folder / "trips.xlsm") == FLOWS


@pytest.mark.parametrize("missing", ["NaN", "NA", "null"])
def test_a_missing_value_is_a_blank(write, missing):
    link = with_column(FILES["link"].replace("true", missing), "allowed_uses", missing, "", "auto")
    folder = write(link=link, node=FILES["node"].replace("mid,", f"mid,{missing}"))
    assert flows(folder) == FLOWS
    assert hvi_traffic.read_network(folder).zones.tolist() == [1, 2]


def test_a_zone_may_be_called_na(write):
    node = "node_id,zone_id\nwest,NA\nmid,NaN\neast,EU\n"
    folder = write(node=node, demand="o,d,trips\nNA,EU,100\n")
    assert hvi_traffic.read_network(folder).zones.tolist() == ["EU", "NA"]


def test_a_config_needs_no_units_but_must_not_hide_them(write):
    for config in ("dataset_name,crs\nx,4326\n", "long_length,speed\nNaN,\n", "crs,speed\n"):
        assert hvi_traffic.read_network(write(config=config)).time[0] == pytest.approx(6)
    for config in ("crs,length_unit\n4326,m\n", "crs,4326\nlong_length,m\nspeed,kph\n"):
        with pytest.raises(hvi.InputError, match="neither long_length nor speed"):
            hvi_traffic.read_network(write(config=config))
    with pytest.raises(hvi.InputError, match=r"unit of speed is not given.*--speed-unit"):
        hvi_traffic.read_network(write(config="long_length\nm\n"))


def test_the_folder_defines_the_uses_of_its_classes(write):
    folder = write(
        link=with_column(FILES["link"], "allowed_uses", "light", "", "all"),
        use_group='use_group,uses\nlight,"sov,van"\nheavy,"bus,truck"\nprivate,sov\n',
        use_definition="use,pce\nvan,1.5\nbus,3\ntruck,3\ntractor,4\nwalk,0\n",
        demand="o,d,trips\n1,2,1\n",
    )
    names = "van", "Truck", "heavy", "tractor", "private", "commuter"
    classes = [*map(hvi_traffic.VehicleClass, names), hvi_traffic.VehicleClass("bus", pce=1)]
    network = hvi_traffic.read_network(folder, classes=classes)
    assert network.pce.tolist() == [1.5, 3, 3, 4, 1, 1, 1]
    assert np.isinf(network.surcharges[:, 0]).tolist() == [0, 1, 1, 1, 0, 0, 1]
    with pytest.raises(hvi.InputError, match=r"use_definition\.csv, the use 'walk'"):
        hvi_traffic.read_network(folder, classes=[hvi_traffic.VehicleClass("walk")])
    (folder / "link.csv").write_text(with_column(FILES["link"], "allowed_uses", *["auto"] * 3))
    with pytest.warns(UserWarning, match="No link allows 'bus'"):
        assert not hvi_traffic.read_network(folder, classes=classes[-1:]).surcharges.any()


def test_what_bears_on_the_answer_and_is_not_read_is_named(write):
    link = with_column(with_column(FILES["link"], "grade", 0, 5, ""), "parking", "none", "", "")
    with hvi.toolkit.noted() as notes:
        hvi_traffic.read_network(write(link=link, segment_tod="x\n", geometry="x\n"))
    assert dict(notes)["not read"] == "segment_tod.csv; grade in link.csv"


def run(*arguments):
    with pytest.raises(SystemExit) as stop:
        main(["traffic", *map(str, arguments)])
    return stop.value.code


@pytest.mark.parametrize(("link", "title"), [([], "Flow over"), (["007"], "20 trips that use")])
def test_the_command_joins_by_id_and_draws_a_map(write, capsys, link, title):
    folder = write()
    chosen = [f"--select-link={name}" for name in link]
    assert run(folder, "--links", folder / "l.csv", "--plot", folder / "m.svg", *chosen) == 0
    output = capsys.readouterr().out
    assert "time from length / free_speed; capacity from capacity × lanes" in output
    assert re.search(r"vehicle time +1450.625000\ndistance +573.750000", output)
    links = pd.read_csv(folder / "l.csv")
    assert links.link_id.tolist() == ["A1", "A1", "'=B", "007"]
    assert links.flow_over_capacity.tolist() == pytest.approx([8 / 6, 7.5 / 60, 1 / 6, 2])
    assert title in (folder / "m.svg").read_text(encoding="utf-8")


@pytest.mark.parametrize("places", [("0,0", "1,1", "90,0"), ("0,0", "1,1", "0,90"), (",",) * 3])
def test_a_figure_fits_a_page(write, places):
    node = "node_id,zone_id,x_coord,y_coord\nwest,1,{}\nmid,,{}\neast,2,{}\n".format(*places)
    result = hvi_traffic.assign(hvi_traffic.read_network(write(node=node)))
    width, height = hvi_traffic.traffic_figure(result, "007").get_size_inches()
    assert width <= 7
    assert height <= 9


def test_no_output_replaces_a_file_of_the_folder(write):
    folder = write()
    assert run(folder, "--links", folder / "link.csv") == 2
    assert (folder / "link.csv").read_text() == FILES["link"]


def test_published_folders(research_data):
    result = hvi_traffic.assign(hvi_traffic.read_network(research_data / "gmns/sioux-falls"))
    assert result.objective[-1] == pytest.approx(4231335.287107, rel=1e-11)
    assert result.entropy[-1] == pytest.approx(59235.0988, rel=1e-8)
    with pytest.warns(UserWarning, match="No node has the zone_id 149"):
        assert len(flows(research_data / "gmns/lima")) == 6095
