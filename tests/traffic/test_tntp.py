import re

import attrs
import numpy as np
import pytest
from hypothesis import strategies as st

import hvi_framework as hvi
import hvi_traffic
from refusals import share_accepted


@pytest.fixture(scope="module")
def read(town, tmp_path_factory):
    """Read the town after an edit of each file's text."""
    folder = tmp_path_factory.mktemp("tntp")

    def read(net=str, trips=str, encoding="utf-8", **options):
        for source, edit in zip(town, (net, trips), strict=True):
            (folder / source.name).write_bytes(edit(source.read_text()).encode(encoding))
        return hvi_traffic.read_tntp(*(folder / source.name for source in town), **options)

    return read


def swap(pattern, replacement, count=0):
    return lambda text: re.sub(pattern, replacement, text, count=count)


def fields(network):
    return {name: value.tolist() for name, value in attrs.asdict(network).items()}


def test_costs_follow_the_formula(read):
    network = read(swap(r"(600 .*)0     1", r"\g<1>50 1"), toll_factor=0.02, distance_factor=0.5)
    costs = network.costs(np.full(8, 1200.0))
    assert costs[[0, 2, 4]] == pytest.approx([4 * (1 + 0.15 * 0.6**4) + 1.5, 30 + 1 + 2, 2.5])
    assert network.nodes[~network.through].tolist() == [1, 2, 3, 4]
    assert network.trips.tolist() == [400, 100, 200, 300]


@pytest.mark.parametrize(
    "edit",
    [
        swap("\n", "\r\n"),
        swap("\n", "\r"),
        swap(" +", "\t"),
        swap(" +;", ";"),
        swap(";\n", "\n"),
        swap(" : ", ":"),
        swap("<END OF METADATA>", "<END OF METADATA> ~ from to capacity"),
        swap("<END OF METADATA>", "<END OF METADATA> Init node Term node ;"),
        swap("<END OF METADATA>", "<ORIGINAL HEADER>~ Tail Head\n<END OF METADATA>"),
        swap("2000", "2.0e+003"),
        swap("400.0", "4E+002"),
        swap("Origin 2", "Origin 3\n\nOrigin 4\n 1 : 0; 4 : 0.0;\nOrigin 9\nOrigin 2"),
        swap("Origin 2\n", "Origin 2 2 : 55;"),
        swap("<(NUMBER|TOTAL).*\n", ""),
        swap(r"\A", "\ufeffThe town, 2020\n"),
        str.lower,
        str.rstrip,
    ],
)
def test_every_form_gives_the_same_network(read, edit):
    assert fields(read(edit, edit)) == fields(read())


@pytest.mark.parametrize("encoding", ["utf-16", "cp1252"])
def test_every_encoding_gives_the_same_network(read, encoding):
    assert fields(read(swap("centre", "cœur"), encoding=encoding)) == fields(read())


def test_without_a_first_thru_node_every_node_can_be_crossed(read):
    assert read(swap("<FIRST.*\n", "")).through.all()


def test_large_node_numbers_are_kept(read):
    large = 900_719_925_474_099_301  # which a float would round
    network = read(swap(r"(?m)^(  (\d     )?)7 ", rf"\g<1>{large} "))
    users = hvi_traffic.select_link(hvi_traffic.assign(network), 5, large)
    assert sum(users.values()) == pytest.approx(450)


@pytest.mark.parametrize(
    ("file", "edit", "message"),
    [
        ("net", swap("600 ", "-600 "), "line 11: '-600' cannot be a link's capacity"),
        ("net", swap("600 ", "0 "), "line 11: with a capacity of 0"),
        ("net", swap(" 12 ", " inf "), "line 12: 'inf' cannot be a link's free-flow time"),
        ("net", swap("0.15", "0,15"), "line 9: '0,15'.*point for decimals"),
        ("net", swap("  7     6", "  7.5   6"), "line 13: '7.5' cannot be a node"),
        ("net", lambda text: text[:-25], "line 16: expected a link with 10 fields"),
        ("net", swap("  6     4.*\n", ""), "line 15: .* 7 links, but <NUMBER OF LINKS> is 8"),
        ("net", swap("LINKS> 8", "LINKS> 1000000000000"), "is 1,000,000,000,000"),
        ("net", lambda text: "", "has no links"),
        ("net", lambda text: "Origin 1\n2 : 5;", "line 1: this is a trips file"),
        ("net", swap("  6     4", "  4     6"), r"from 1 to 4 have no route \(one of 2"),
        ("net", swap("NODE> 5", "NODE> 6"), "from 1 to 3 have no route"),
        ("trips", swap("200.0", "nan"), "line 9: 'nan' cannot be the trips from 2 to 3"),
        ("trips", swap("100.0", "-100"), "line 6: '-100' cannot be the trips from 1 to 4"),
        ("trips", swap("4 : 300", "44 : 300"), "line 9: .* 2 to 44 .* no link touches node 44"),
        ("trips", swap("Origin 2", "Origin 22"), "line 9: .* no link touches node 22"),
        ("trips", swap("4 : 300", "3 : 300"), "line 9: the trips from 2 to 3 appear twice"),
        ("trips", lambda text: text[:-5], "line 9: the file ends after 730 trips"),
        ("trips", lambda text: text[:-8], "line 9: expected"),
        ("trips", swap("Origin 1", ""), "line 6: expected a line such as 'Origin 1'"),
        ("trips", lambda text: "Origin 1\n1 : 5;", "no trips between two different zones"),
        ("trips", lambda text: "", "no trips"),
    ],
)
def test_a_fault_is_named_by_its_line_or_its_pair(read, file, edit, message):
    with pytest.raises(hvi.InputError, match=message):
        hvi_traffic.assign(read(**{file: edit}))


def test_all_the_faults_of_a_file_are_named_up_to_a_limit(read):
    with pytest.raises(hvi.InputError, match=r"(?s)line 9: 'x'.*line 10: 'x'.*line 11: '-6'"):
        read(lambda text: text.replace("0.15", "x").replace("600 ", "-6 "))
    with pytest.raises(hvi.InputError, match=r"(?s)line 6: 'x'.*line 9: 'x'"):
        read(trips=swap(r"3 : \S+", "3 : x;"))
    with pytest.raises(hvi.InputError, match="more faults than these 20") as refusal:
        read(lambda text: text + "1 2 3\n" * 5000)
    assert len(str(refusal.value).splitlines()) == 21


@pytest.mark.parametrize("file", ["net", "trips"])
def test_tags_give_the_factors_unless_an_argument_does(read, file):
    tolled = swap(r"(600 .*)0     1", r"\g<1>50 1")
    tags = "<TOLL FACTOR> 0.02 <distance  factor> 0.5\n<DEMAND MULTIPLIER> 0.5\n"
    edits = {"net": tolled, "trips": str}
    edits[file] = lambda text, edit=edits[file]: tags + edit(text)
    expected = read(tolled, toll_factor=0.02, distance_factor=0.5)
    assert read(**edits).fixed.tolist() == expected.fixed.tolist()
    assert read(**edits).trips.tolist() == [200, 50, 100, 150]
    assert read(**edits, toll_factor=0, distance_factor=0).fixed.tolist() == read().fixed.tolist()


@pytest.mark.parametrize(
    ("file", "edit", "message"),
    [
        ("net", swap(r"\A", "<TOL FACTOR> 2\n"), "line 1: <TOL FACTOR> is ignored"),
        ("net", swap("capacity +length", "length capacity"), "order length, capacity"),
        ("trips", swap("400.0", "900"), "1500 trips, more than its <TOTAL OD FLOW>"),
    ],
)
def test_a_doubtful_file_is_read_with_a_warning(read, file, edit, message):
    with pytest.warns(UserWarning, match=message):
        read(**{file: edit})


@pytest.fixture
def flows(tmp_path):
    """The link flows of 90 trips from 1 to 2, and of any more, on the links of a text."""

    def flows(text, more="", **options):
        (tmp_path / "n.tntp").write_text(text)
        (tmp_path / "t.tntp").write_text(f"Origin 1\n2 : 90; {more}")
        network = hvi_traffic.read_network(tmp_path / "n.tntp", tmp_path / "t.tntp", **options)
        return hvi_traffic.assign(network).link_flow.values.round(8).tolist()

    return flows


@pytest.mark.parametrize("mark", ["\t", ";"])
@pytest.mark.parametrize(
    "text",
    [
        "|1|2|10||2|1|1|0|0|1|;\n|1|2|10||6|1|1|0|0|1|;",
        "|1|2|10|5|2|1|1|||1|;\n|1|2|10||6|1|1|0|0|1|;",
        "1|2|10||2|1|1|||\n1|2|10||6|1|1|||",
        "~from|to|capacity|length|time|b|power\n1|2|10||2|1|1\n1|2|10||6|1|1",
        "1|2|10||5|2|1|1|0|0|1\n1|2|10||5|6|1|1|0|0|1",
        "1||2||10||5||2||1||1\n1||2||10||5||6||1||1",
        "~from|to|capacity|length|time|b|power\n1|2|10||5|2|1|1\n1|2|10|5|6|1|1",
        "1 2 10 5 2 1 1\n<END OF METADATA> 1 2 10 5 6 1 1",
    ],
)
def test_blank_fields_and_spacing_are_told_apart(flows, text, mark):
    assert flows(text.replace("|", mark)) == [72.5, 17.5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("1|2|10||2|1|1|4", "line 1: two tabs in a row could be a blank field"),
        ("1|2|10|5||1|1|0|0|1", "line 1: a blank cannot be a link's free-flow time"),
        ("<DISTANCE FACTOR> 1\n1|2|10||2|1|1|0|0|1", "line 2: the length is blank"),
        ("<TOLL FACTOR> 1\n<TOLL FACTOR> 2\n1 2 1 1 1 1 1", "line 2: .* another value"),
    ],
)
def test_a_field_that_is_needed_or_in_doubt_is_refused(flows, text, message):
    with pytest.raises(hvi.InputError, match=message):
        flows(text.replace("|", "\t"))


def test_a_link_may_be_unlimited_or_closed(flows):
    assert flows("1 2 Inf 1 6 0.15 4\n1 2 10 1 2 1 1") == [70, 20]
    for b in (0, 1):
        assert flows(f"1 2 0 1 1 {b} 4\n1 2 10 1 2 1 1", close_zero_capacity=True) == [0, 90]
    assert flows("1 3 9 1 1 1 1\n3 2 9 1 1 1 1\n1 2 9 1 9 1 1", close_links=["3-2"]) == [0, 0, 90]


@pytest.mark.parametrize("zone", [3, 4])
def test_trips_with_no_route_can_be_skipped_with_a_warning(flows, zone):
    text = "1 2 9 1 1 1 1\n3 1 9 1 1 1 1"
    with pytest.raises(hvi.InputError, match="--skip-unreachable"):
        flows(text, f"{zone} : 8;")
    with pytest.warns(UserWarning, match=f"8 trips of 1 pair are not assigned.* 1 to {zone}"):
        assert flows(text, f"{zone} : 8;", skip_unreachable=True) == [90, 0]


@pytest.mark.parametrize("file", ["net", "trips"])
def test_a_file_cut_anywhere_is_refused_or_has_lost_nothing(read, town, file):
    whole = fields(read())
    for length in range(len(town[file == "trips"].read_text())):
        try:
            network = read(**{file: lambda text, length=length: text[:length]})
        except hvi.InputError:
            continue
        assert fields(network) == whole


PIECES = [*"0159.-+e:;~<>\n\t \0²٣", "", "nan", "1e99", "1e-99", "1e999", "9" * 30, "Origin", "1_0"]
EDITS = st.lists(st.tuples(st.floats(0, 1), st.integers(0, 3), st.sampled_from(PIECES)), max_size=3)


@pytest.mark.filterwarnings("ignore:.*town_.*tntp:UserWarning")
def test_mangled_text_is_refused_or_solved(read):
    def mangle(text, edits):
        text = re.sub(" +", " ", re.sub("~.*", "", text))
        for place, length, piece in edits:
            at = int(place * len(text))
            text = text[:at] + piece + text[at + length :]
        return text

    def check(file, edits):
        try:
            network = read(**{file: lambda text: mangle(text, edits)})
            result = hvi_traffic.assign(network)
        except hvi.InputError as error:
            assert re.search(r"town_\w+\.tntp|from \d+ to \d+", str(error))  # noqa: PT017
            raise
        assert result.route_flow.min() > 0
        assert result.route_flow.sum() == pytest.approx(network.trips.sum())
        statuses.append(result.attrs["status"])
        if statuses[-1] == "converged":
            costs = result.route_cost.to_series().groupby(
                [result.route_origin.values, result.route_destination.values]
            )
            np.testing.assert_allclose(costs.max(), costs.min(), rtol=1e-9)

    statuses = []
    assert share_accepted(check, st.sampled_from(["net", "trips"]), EDITS, examples=250) > 0.05
    assert statuses.count("converged") > 0.8 * len(statuses)
