"""Notes and questions are data, and a catalogue of translations reaches all their words."""

import ast
import gettext
import io
import json
import pickle
import shutil
import string
from dataclasses import asdict, replace

import pytest
from babel.messages.catalog import Catalog
from babel.messages.mofile import write_mo
from cases import ROOT
from catalogue import TEMPLATES, extracted

from doseplan import InputError, Scenario
from doseplan.country.source import separated
from doseplan.errors import Question
from doseplan.experiments.store.manifest import accounts_in, other_files_in, record_inputs, record_other_files
from doseplan.inputs.tables import KINDS, Account, read_table
from doseplan.messages import Note, note, plural_note, translated_by
from doseplan.scenario_file import read_scenario

SOURCES = sorted(file for top in ("src", "control", "abm", "experiments") for file in (ROOT / top).rglob("*.py"))
FAULTS = ROOT / "tests" / "faults" / "tables"


def calls_in(file):
    """Yield the name and the node of each call of a function of `messages`, however it was imported."""
    nodes = list(ast.walk(ast.parse(file.read_text(encoding="utf-8"))))
    names = {f"{module}.{name}": name for module in ("messages", "doseplan.messages") for name in TEMPLATES}
    for node in nodes:
        if isinstance(node, ast.ImportFrom) and node.module == "doseplan.messages":
            names |= {each.asname or each.name: each.name for each in node.names if each.name in TEMPLATES}
    for node in nodes:
        if isinstance(node, ast.Call) and isinstance(node.func, ast.Name | ast.Attribute):
            yield from [(names[called], node)] if (called := ast.unparse(node.func)) in names else []


@pytest.fixture(scope="module")
def users():
    return [file for file in SOURCES if "messages" in file.read_text(encoding="utf-8")]


def test_every_template_is_a_literal_whose_fields_are_its_arguments(users):
    calls = [(file, *call) for file in users for call in calls_in(file)]
    assert len(calls) > 300
    for file, name, call in calls:
        place, templates = f"{file}:{call.lineno}", call.args[: TEMPLATES[name]]
        counts = {"count"} if len(templates) == 2 else set()
        assert len(call.args) == TEMPLATES[name] + len(counts), place
        for template in templates:
            assert isinstance(template, ast.Constant), place
            assert template.value, f"{place}: gettext gives its catalogue's header for an empty text"
        parts = [part for template in templates for part in string.Formatter().parse(template.value)]
        fields = {field for _, field, _, _ in parts if field is not None}
        named = {keyword.arg for keyword in call.keywords}
        # None stands for a mapping that is spread, whose keys cannot be seen here.
        assert named - {None} <= fields if None in named else fields | counts == named | counts, place


def test_babel_finds_every_template(users):
    for file in users:
        found = {each if isinstance(each, tuple) else (each,) for each in extracted(file)}
        written = {tuple(each.value for each in call.args[: TEMPLATES[name]]) for name, call in calls_in(file)}
        assert written <= found, file


def compiled(catalog):
    write_mo(file := io.BytesIO(), catalog)
    return gettext.GNUTranslations(io.BytesIO(file.getvalue()))


def masked(template):
    """Return a template in brackets, with a mark in place of each of its own letters."""

    def mask(text):
        return "".join("¤" if letter.isalpha() else letter for letter in text)

    parts = string.Formatter().parse(template)
    return "⟦{}⟧".format(
        "".join(
            mask(text) + (f"{{{field}:{mask(spec) if ' ' in spec else spec}}}" if field else "")
            for text, field, spec, _ in parts
        )
    )


@pytest.fixture(scope="module")
def pseudo(users):
    """A made-up language, for the templates that Babel finds in the source."""
    catalog = Catalog("de", fuzzy=False)
    for message in (each for file in users for each in extracted(file)):
        catalog.add(message, masked(message) if isinstance(message, str) else tuple(map(masked, message)))
    return compiled(catalog)


def check(said, pseudo, texts=""):
    """Check that a note can be stored and is translated, and that no words are hidden in its values."""
    assert Note.read(json.loads(json.dumps(asdict(said), allow_nan=False))) == said
    with translated_by(pseudo):
        assert str(said).startswith("⟦"), said
    for value in said.values.values():
        for item in value if isinstance(value, list) else [value]:
            if isinstance(item, Note):
                check(item, pseudo, texts)
            elif isinstance(item, str) and " " in item and "=" not in item:
                assert all(word in texts for word in item.split()), said


def notes_of(account):
    uses, reasons = ([each for _, each in pairs] for pairs in (account.columns, account.left_out))
    return [*account.briefly(), *account.how, *uses, *reasons]


def check_question(question, pseudo, texts=""):
    for each in (question, *question.others):
        assert each.choices
        for said in (replace(each, file="").message, *(choice.condition for choice in each.choices)):
            check(said, pseudo, texts)
    again = pickle.loads(pickle.dumps(question))
    assert (str(again), again.choices, len(again.others)) == (str(question), question.choices, len(question.others))


@pytest.mark.parametrize("example", ["country", "outbreak"])
def test_every_note_of_a_folder_is_translated(example, pseudo):
    source = separated(read_scenario(ROOT / "examples" / example))[1]
    texts = " ".join(file.read_text(encoding="utf-8") for file in source.country.files.values())
    read = [each for account in source.country.accounts for each in notes_of(account)]
    for said in (*source.built.notes, *(each.meaning for each in source.built.assumptions), *read):
        check(said, pseudo, texts)
    assert [each.code for each in source.built.notes if each.code] == ["covid_assumed"] * source.disease.is_assumed


@pytest.mark.slow
def test_every_note_and_question_of_awkward_tables_is_translated(pseudo):
    asked = read = 0
    for file in sorted(file for file in FAULTS.rglob("*.csv") if file.stem in KINDS):
        texts = file.read_text(encoding="utf-8", errors="replace")
        try:
            account = read_table(file, KINDS[file.stem]).account
        except Question as question:
            check_question(question, pseudo, texts)
            asked += 1
        except InputError:
            continue
        else:
            for said in notes_of(account):
                check(said, pseudo, texts)
            assert Account.read(json.loads(json.dumps(asdict(account)))) == account
            read += 1
    assert min(asked, read) > 3


@pytest.mark.parametrize(
    ("file", "text", "key"),
    [
        ("supply.csv", "date,doses\n{0},5000\n2099-01-01,5000\n", "scenario.tables.supply.lots"),
        ("regions.tsv", "region\tpopulation\nA\t10\n", "scenario.tables.regions.file"),
        ("hesitancy.csv", "region,hesitant\n{1},12\n", "scenario.tables.hesitancy.unit"),
    ],
)
def test_the_first_choice_of_a_folders_question_answers_it(file, text, key, pseudo, tmp_path):
    folder = shutil.copytree(ROOT / "examples" / "outbreak", tmp_path / "folder")
    scenario = read_scenario(folder)
    (folder / file).write_text(text.format(scenario.start, next(iter(scenario.regions))))
    with pytest.raises(Question) as raised:
        read_scenario(folder)
    check_question(raised.value, pseudo)
    assert raised.value.file.startswith(str(folder))
    settings = raised.value.choices[0].settings
    assert list(settings) == [key]
    read_scenario(folder, changes={key.removeprefix("scenario."): settings[key]})


def test_open_questions_stay_together(pseudo):
    data = {"pathogen": "measles", "regions": {"a": {"population": 1000}}, "drug": {"doses_per_day": 1}}
    with pytest.raises(Question) as raised:
        Scenario.parse(data)
    keys = [choice.key_to_fill for each in (raised.value, *raised.value.others) for choice in each.choices]
    assert keys == ["scenario.regions.a.recovered", "scenario.drug.found_share"]
    assert str(raised.value).splitlines()[1].endswith("Set scenario.drug.found_share to that share, such as 0.2.")
    check_question(raised.value, pseudo)


def test_a_stored_plural_follows_the_rule_of_the_language():
    catalog = Catalog("fr", fuzzy=False)
    catalog.add(("{count} row", "{count} rows"), ("{count} ligne", *["{count} lignes"] * (catalog.num_plurals - 1)))
    notes = [Note.read(asdict(plural_note("{count} row", "{count} rows", count))) for count in range(3)]
    assert str(note("{notes:; }", notes=notes)) == "0 rows; 1 row; 2 rows"
    with translated_by(compiled(catalog)):
        assert list(map(str, notes)) == ["0 ligne", "1 ligne", "2 lignes"]


def test_a_manifest_that_holds_english_text_is_still_read(tmp_path):
    stored = {
        "file": "regions.csv",
        "kind": "regions",
        "format": "ASCII text, separated by comma",
        "summary": "1 region, 10 people in all",
        "columns": [["region", "region"], ["pop", "population"], ["{x}", "not used: it is empty"]],
        "entry": "row",
        "entries": 2,
        "used": 1,
        "left_out": [[1, "as totals (first in row 3)"]],
        "how": [],
        "notes": ["Warning: a guess.", "A {fact}."],
    }
    manifest = {"inputs": [stored], "other_files": {"case.csv": "case.csv is not read.", "x.csv": ""}}
    lines = accounts_in(manifest)[0].briefly()
    assert [(str(each), each.is_warning) for each in lines] == [
        (
            "regions.csv (ASCII text, separated by comma): 1 region, 10 people in all. Columns: region, 'pop' as "
            "population. Not used: '{x}'. Left out: 1 row as totals (first in row 3).",
            False,
        ),
        ("regions.csv: A {fact}.", False),
        ("regions.csv: a guess.", True),
    ]
    assert Note.read("COVID-19 is assumed, as no scenario.pathogen is named").code == "covid_assumed"
    others = other_files_in(manifest)
    assert (others["case.csv"].is_warning, others["x.csv"]) == (True, None)
    # A rerun reads the same file again, and must not list it twice.
    (tmp_path / "regions.csv").write_text("region,pop\nA,10\nTotal,10\n")
    record_inputs(manifest, [read_table(tmp_path / "regions.csv", KINDS["regions"]).account])
    record_other_files(manifest, others)
    assert (len(manifest["inputs"]), other_files_in(manifest)) == (1, others)


def test_a_total_that_no_manifest_could_keep_is_refused(tmp_path):
    (tmp_path / "regions.csv").write_text("region,population\nA,1e308\nB,1.5e308\n")
    with pytest.raises(InputError, match="small enough to add up"):
        read_table(tmp_path / "regions.csv", KINDS["regions"])
