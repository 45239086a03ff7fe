import numpy as np
import pandas as pd
import pytest

import hvi_framework as hvi
import hvi_traffic
from hvi_framework.cli import main

#: Three roads in a row, each about as long as the line between its ends.
LINKS = {
    "osm_way_id": [7, 8, 9],
    "from_node_id": [1, 2, 3],
    "to_node_id": [2, 3, 4],
    "facility_type": ["primary", "primary", "residential"],
    "length": [1200, 1200, 1200],
    "free_speed": [60, 72, 36],
    "lanes": [1, 2, 1],
    "capacity": [1100, 2200, 900],
}
MINUTES, CAPACITIES = [1.2, 1, 2], [1100, 2200, 900]


@pytest.fixture
def read(tmp_path):
    nodes = "".join(f"{n},8.5,47.{n + 10}\n" for n in range(1, 5))
    (tmp_path / "node.csv").write_text(f"node_id,x_coord,y_coord\n{nodes}")
    (tmp_path / "demand.csv").write_text("o,d,trips\n1,2,10\n")

    def read(columns=(), **options):
        links = pd.DataFrame(LINKS | dict(columns))
        links.to_csv(tmp_path / "link.csv", index=False)
        return hvi_traffic.read_network(tmp_path, **options)

    return read


def test_metres_and_whole_capacities_are_taken_and_said(read):
    with hvi.toolkit.noted() as notes:
        network = read()
    assert network.time == pytest.approx(MINUTES)
    assert network.capacity.tolist() == CAPACITIES
    assert dict(notes)["units"].startswith("m and km/h")
    assert dict(notes)["capacity"].startswith("of a link")


def test_a_flag_overrides_each_choice(read, tmp_path):
    assert read(length_unit="ft").time == pytest.approx(np.multiply(MINUTES, 0.3048))
    assert read(speed_unit="m/s").time == pytest.approx(np.divide(MINUTES, 3.6))
    assert read(capacity_per="lane").capacity.tolist() == [1100, 4400, 900]
    with pytest.raises(hvi.InputError, match="Did you mean 'lane'"):
        read(capacity_per="lanes")
    read({"free_speed": [None, 72, 36]}, road_defaults=True)
    flags = "--capacity-per=lane", "--road-defaults", f"--output={tmp_path / 'r.nc'}"
    with pytest.raises(SystemExit, match="0"):
        main(["traffic", str(tmp_path), *flags])
    assert hvi.load(tmp_path / "r.nc").link_capacity.values.tolist() == [1100, 4400, 900]


def test_a_speed_that_was_copied_from_a_sign_in_mph(read):
    signs = {"free_speed_raw": ["60 mph", "45 mph", "36"]}
    assert read(signs).time == pytest.approx([1.2 / 1.609344, 1, 2])
    assert read(signs, speed_unit="km/h").time == pytest.approx(MINUTES)


@pytest.mark.parametrize(("length", "unit"), [(1.2, "km"), (0.75, "mile")])
def test_lengths_that_were_converted_show_by_the_coordinates(read, length, unit):
    with pytest.warns(UserWarning, match=f"They are taken as {unit}"):
        network = read({"length": [length] * 3})
    assert network.time == pytest.approx(np.multiply(MINUTES, length / 1.2))


@pytest.mark.parametrize(
    ("columns", "expected"),
    [
        ({"capacity": [1100, 1100, 900]}, CAPACITIES),
        ({"capacity": [4000, 4000, 900]}, [4000, 4000, 900]),
        ({"capacity": [1000, 1100, 900]}, [1000, 1100, 900]),
        ({"capacity": [1000, 1100, 900], "from_biway": 1}, [1000, 2200, 900]),
        ({"from_biway": 1}, CAPACITIES),
    ],
)
def test_the_numbers_and_then_the_version_tell_what_has_the_capacity(read, columns, expected):
    assert read(columns).capacity.tolist() == expected


def test_a_capacity_in_doubt_gives_a_warning(read):
    converted = {"capacity": [1000, 1100, 900], "length": 1.2}
    with pytest.warns(UserWarning, match="--capacity-per"):
        assert read(converted, length_unit="km", speed_unit="kph").capacity[1] == 2200
    with pytest.warns(UserWarning, match="repeats the capacity of one lane"):
        read({"capacity": 1100, "VDF_cap1": 1100})


def test_a_toll_in_words_is_refused_only_where_its_amount_counts(read):
    tolls = {"toll": ["no", "yes", "2"]}
    assert read(tolls).fixed == pytest.approx(MINUTES)
    assert read(tolls, toll_factor=3, close_links=["2-3"]).fixed == pytest.approx([1.2, 1, 8])
    with pytest.raises(hvi.InputError, match="line 3: the toll is a word"):
        read(tolls, toll_factor=3)


def test_blanks_are_filled_by_the_type_of_road(read):
    blanks = {
        "facility_type": ["primary_link", "Secondary", "residential"],
        "free_speed": [None, 72, None],
        "lanes": [None, 3, 2],
        "capacity": [None, None, 2600],
    }
    with pytest.raises(hvi.InputError, match="--road-defaults fills"):
        read(blanks)
    network = read(blanks, road_defaults=True, speed_unit="mph")
    assert network.time == pytest.approx([0.9, 1 / 1.609344, 2.4])
    assert network.capacity.tolist() == [3 * 1800, 3 * 1600, 2600]
    with pytest.raises(hvi.InputError, match="no values for the type 'lane'"):
        read(blanks | {"facility_type": "lane"}, road_defaults=True)


def test_default_speeds_need_known_units(read, tmp_path):
    read()
    links = pd.DataFrame(LINKS).drop(columns=["osm_way_id", "free_speed"])
    links.to_csv(tmp_path / "link.csv")
    with pytest.raises(hvi.InputError, match="need the units"):
        hvi_traffic.read_network(tmp_path, road_defaults=True)


def test_no_car_takes_a_railway(read):
    rails = {
        "facility_type": ["primary", "footway", "turntable"],
        "link_type": [3, 10, 30],
        "allowed_uses": ["auto", "auto", None],
    }
    assert np.isinf(read(rails).extra).tolist() == [[False, False, True]]
    assert np.isinf(read(rails, road_defaults=True).extra).tolist() == [[False, True, True]]


def test_tempe_agrees_with_itself_in_the_units_of_the_specification(research_data, tmp_path):
    if not (folder := research_data / "gmns/tempe").exists():
        pytest.skip("the network of Tempe is absent")
    links = pd.read_csv(folder / "link.csv")
    links["length"] /= 1000
    links["capacity"] /= links.lanes.fillna(1)
    links["free_speed"] *= np.where(links.free_speed_raw.notna(), 1.609344, 1)
    links.drop(columns=["osm_way_id", "free_speed_raw"]).to_csv(tmp_path / "link.csv")
    (tmp_path / "node.csv").write_bytes((folder / "node.csv").read_bytes())
    ours, theirs = (hvi_traffic.read_network(f, folder / "demand.csv") for f in (folder, tmp_path))
    for name in ("fixed", "delay", "capacity"):
        np.testing.assert_allclose(getattr(ours, name), getattr(theirs, name), rtol=1e-12)
