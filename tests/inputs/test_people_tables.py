"""Tables of people and of edges, as people save them."""

import io

import pytest
import xlsxwriter

from doseplan import InputError
from doseplan.inputs.people import read_roster
from doseplan.inputs.tables import Labels
from doseplan.scenario.user_table import UserTable

PEOPLE = "person,household,region,group\n1,1,Forlì,0-59\n2,1,Forlì,60+\n3,1,01,60+\n4,2,01,0-59\n"
EDGES = "source,target\n1,2\n2,3\n4,2\n"


def read(tmp_path, people=PEOPLE, edges=EDGES):
    tables = []
    for name, data in (("people.csv", people), ("edges.csv", edges)):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        tables.append(UserTable.parse(tmp_path / name))
    roster = read_roster(*tables, True, Labels(["Forlì", "01"]), Labels(["0-59", "60+"], are_groups=True))
    return [
        each.tolist()
        for each in (roster.region, roster.group, roster.household == roster.household[:, None], roster.edges)
    ]


def workbook(text):
    with xlsxwriter.Workbook(data := io.BytesIO(), {"strings_to_numbers": True}) as book:
        sheet = book.add_worksheet()
        for row, line in enumerate(text.splitlines()):
            sheet.write_row(row, 0, line.split(","))
    return data.getvalue()


def test_a_clean_pair_of_tables(tmp_path):
    region, group, together, edges = read(tmp_path)
    assert (region, group, edges) == ([0, 0, 1, 1], [0, 1, 1, 0], [[0, 1, 3], [1, 2, 1]])
    # Household 1 of one region is not household 1 of another.
    assert [sum(row) for row in together] == [2, 2, 1, 1]


@pytest.mark.parametrize(
    "saved",
    [
        lambda text: text.encode("utf-16"),
        lambda text: text.replace(",", ";").replace("\n", "\r\n").encode("utf-8-sig"),
        lambda text: "Survey of 2024\n\n" + text.upper().replace(",", " , ") + ",,\n",
        lambda text: (
            text.replace("\n1,", "\n1.0,").replace("person,household", "ID,HH ID").replace("source,target", "From,To")
        ),
        workbook,
    ],
)
def test_tables_as_people_save_them_read_alike(tmp_path, saved):
    assert read(tmp_path, saved(PEOPLE), saved(EDGES)) == read(tmp_path)


@pytest.mark.parametrize(
    "edges", ["1 2\n2 3\n4 2\n", "1 2 {}\n2 3 {}\n4 2 {}\n", "# a comment\n1\t2\n2\t3\n4\t2\n", EDGES + "2,1\n3,3\n"]
)
def test_plain_lists_repeats_and_loops_give_the_same_edges(tmp_path, edges):
    assert read(tmp_path, edges=edges) == read(tmp_path)


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        (
            {"people": PEOPLE.replace("household", "family")},
            "people.csv: needs a row of headings, with a column called 'h",
        ),
        ({"people": PEOPLE.replace("4,2,01", "4,,01")}, "people.csv, row 5: has no household"),
        ({"people": PEOPLE.replace("4,2,01", "4,2,02")}, "row 5: the region '02' is no region of the scenario"),
        ({"people": PEOPLE + "4,2,01,0-59\n"}, "row 6: repeats an earlier row"),
        ({"people": PEOPLE.replace("4,2", "1,2")}, "which has '1' twice"),
        ({"edges": EDGES + "5,1\n"}, "edges.csv, row 5: '5' is not in the table of people"),
        ({"edges": "0,1,1\n1,0,0\n1,0,0\n"}, "needs a row of headings"),
        ({"edges": "left,right\n1,2\n"}, "needs a row of headings"),
        ({"edges": "source,target\n"}, "has no rows"),
    ],
)
def test_a_table_that_is_wrong_or_unclear_is_refused(tmp_path, tables, message):
    with pytest.raises(InputError, match=message):
        read(tmp_path, **tables)
