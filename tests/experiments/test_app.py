"""The page's server and its folder, without a browser."""

import configparser
import html
import http.client
import json
import re
import shlex
import shutil
from urllib.parse import quote

import pytest
from app_page import CASES, POPULATION, case_lines, served, write_raw_files

from doseplan import InputError
from doseplan.experiments.app import files, server
from doseplan.experiments.app.fields import DISEASES, number_from
from doseplan.experiments.app.launcher import write_launcher
from doseplan.experiments.app.outbreak import Outbreak
from doseplan.experiments.app.runs import OWN_LIST, Run
from doseplan.experiments.cli.command import composed
from doseplan.experiments.run.own_policies import OwnPolicy
from doseplan.messages import in_language
from doseplan.scenario.pathogen import PATHOGENS
from doseplan.scenario_file import EXAMPLE_COUNTRY, EXAMPLE_OUTBREAK


class Client:
    def __init__(self, address):
        self.host, self.revision = address.removeprefix("http://"), ""

    def send(self, method, path, body=None, **headers):
        connection = http.client.HTTPConnection(self.host)
        connection.request(method, path, body, headers)
        response = connection.getresponse()
        self.text = response.read().decode()
        connection.close()
        if found := re.search('data-revision="(.+?)"', self.text):
            self.revision = found[1]
        return response.status

    def upload(self, name, data):
        return self.send("PUT", f"/upload?name={quote(name, safe='')}", data)

    def act(self, action, step="files", **fields):
        return self.send("POST", f"/{step}", json.dumps({"action": action, "revision": self.revision, **fields}))


@pytest.fixture
def home(tmp_path):
    return tmp_path / "home"


@pytest.fixture
def client(home):
    with served(home) as address:
        yield Client(address)


def test_only_its_own_page_is_answered_and_it_writes_only_data_in_its_folder(client, home, monkeypatch):
    assert client.send("GET", "/") == 200
    assert client.send("GET", "/", Host="other.test") == 403
    assert client.send("PUT", "/upload?name=a.csv", b"a", Origin="http://other.test") == 403
    assert client.send("POST", "/quit", Origin="null") == 403
    for path in ("/?outbreak=..", "/download/../scenario.yaml", "/static/../server.py", "/nothing"):
        assert client.send("GET", path) == 404
    for body in ("[]", "{", '{"action": "_write_lots"}', '{"action": "cancel", "more": 1}'):
        assert client.send("POST", "/files", body) == 400
    assert client.upload("policy.py", b"raise SystemExit") == 422
    assert client.upload("../../out.csv", b"a,b\n1,2\n") == 200
    assert client.act("new_outbreak", name="../up") == 200
    monkeypatch.setattr(server, "MOST_BYTES", 10)
    assert client.upload("large.csv", b"x" * 11) == 413
    assert client.upload("large.csv", iter([b"x" * 6, b"x" * 6])) == 413
    written = {path.relative_to(home.parent).as_posix() for path in home.parent.rglob("*")}
    assert written == {"home", "home/_.._out.csv", "home/outbreaks", "home/outbreaks/_up"}


@pytest.mark.slow
def test_settings_that_name_code_are_refused(client, home, tmp_path):
    for file in write_raw_files(tmp_path / "raw")[1:]:
        client.upload(file.name, file.read_bytes())
    client.upload("cases.csv", b"week ending,region,new cases\n2031-03-09,Tamari,4\n2031-03-16,Tamari,3\n")
    (home / "mine.py").write_text(f"open({str(tmp_path / 'ran')!r}, 'w')")
    client.upload("scenario.yaml", b"person: !!python/object/apply:mine.Person []\n")
    assert "are not allowed" in client.text
    settings = "person: mine.py:P\npathogen: cholera\nvaccine.opening_stock: 5\ntables.regions.file: " + POPULATION
    client.upload("scenario.yaml", settings.encode())
    assert client.act("run", "advice", study="plan") == 422
    assert "person: unknown setting" in client.text
    assert not (tmp_path / "ran").exists()


@pytest.mark.slow
def test_a_second_file_of_cases_waits_until_it_is_added_or_replaces_the_first(client, home, tmp_path):
    for file in write_raw_files(tmp_path / "raw"):
        client.upload(file.name, file.read_bytes())
    assert "<b>" not in client.text
    client.act("answer", question=0, choice=0)
    client.act("accept_matches")
    totals = [sum(int(line.split(";")[2]) for line in list(case_lines(range(end)))[1:]) for end in (10, 11, 12)]
    client.upload(CASES, "\n".join(case_lines([10])).encode())
    assert f"{totals[0]:,} cases" in client.text
    client.act("add_rows", file=CASES.replace(".csv", " (2).csv"), kind="cases")
    assert f"{totals[1]:,} cases" in client.text
    client.upload("cases.csv", "\n".join(case_lines(range(12))).encode())
    assert f"{totals[1]:,} cases" in client.text
    client.act("replace_table", file="cases.csv", kind="cases")
    assert f"{totals[2]:,} cases" in client.text
    assert "A question" not in client.text
    assert (home / "set-aside" / CASES).read_bytes() == (tmp_path / "raw" / CASES).read_bytes()


@pytest.mark.slow
def test_the_codes_of_a_status_that_count_are_typed_as_a_list(client):
    client.upload("regions.csv", b"region,population\nA,5000\nB,7000")
    rows = (f"E{n},2031-03-0{1 + n % 5},{'AB'[n % 2]},{1 + n % 3}" for n in range(30))
    client.upload("cases.csv", "\n".join(["case_id,date,region,final", *rows]).encode())
    client.act("answer", question=0, choice=1, value="1, 3")
    assert "20 cases" in client.text


def test_lots_are_known_by_their_dates_and_an_outdated_tab_changes_nothing(client, home):
    client.send("GET", "/settings")
    outdated = client.revision
    client.act("set_lot", "settings", date="2031-06-01", doses="2,000")
    client.act("set_lot", "settings", date="2031-07-01", doses="500")
    client.act("set_lot", "settings", was="2031-06-01", date="2031-08-01", doses="2,000")
    client.act("set_lot", "settings", was="2031-06-01", date="2031-08-01", doses="3,000")
    assert client.act("set_lot", "settings", date="2031-09-01", doses="many") == 422
    assert "'many' is not a number" in html.unescape(client.text)
    assert client.act("remove_lot", "settings", was="2031-07-01", revision=outdated) == 409
    assert (home / "lots.csv").read_text().split() == ["date,doses", "2031-07-01,500", "2031-08-01,3000"]


def test_the_kind_of_a_table_is_told_without_its_name(tmp_path):
    for file in (*EXAMPLE_COUNTRY.glob("*.csv"), EXAMPLE_OUTBREAK / "cases.csv"):
        assert files.likely_kind(shutil.copy(file, tmp_path / "export.csv")) == file.stem


def test_a_change_keeps_every_other_setting_and_a_copy_of_the_comments(tmp_path):
    text = "# Mine.\ncampaigns: {exclude: [01, NO, 'null']}\ncampaigns.teams: 4\nlimits: null\n"
    (tmp_path / "scenario.yaml").write_text(text)
    (outbreak := Outbreak(tmp_path)).change({"campaigns.teams": 7, "tables.cases.where.No. of rows": ["a: b"]})
    outbreak.change({"campaigns.days": None})
    assert outbreak.given == {
        "campaigns.exclude": ["01", "NO", "null"],
        "campaigns.teams": "7",
        "limits": None,
        "tables.cases.where.No. of rows": ["a: b"],
        "start": "latest",
    }
    assert [each.read_text() for each in (tmp_path / "set-aside").iterdir()] == [text]


@pytest.mark.parametrize(
    ("code", "text", "number"),
    [
        *(("en", *each) for each in (("600,000", 6e5), ("1.500", 1.5), ("0,85", 0.85), ("1,2,3", None), ("nan", None))),
        *(
            ("fr", *each)
            for each in (("600 000", 6e5), ("1,500", 1.5), ("0.85", 0.85), ("600.000", None), ("-1", None))
        ),
    ],
)
def test_a_typed_number_is_read_in_the_language_or_refused(code, text, number):
    with in_language(code):
        if number is None:
            with pytest.raises(InputError):
                number_from(text)
        else:
            assert number_from(text) == number


def test_any_name_reaches_the_command_as_it_is():
    own = [["N'Gara", "5 et +"], ["${oc.env:HOME}", 'a,"b"'], ["01", "0-4"], ["Bélé [x]", "all"]]
    config = composed(Run("plan", "", "", own, "", "").overrides({}))
    policy = OwnPolicy.parse(config["policy"][OWN_LIST])
    assert (list(policy.regions), policy.ages) == ([region for region, _ in own], dict(own))


def test_every_disease_can_be_chosen():
    assert set(DISEASES) == set(PATHOGENS)


def test_each_systems_launcher_names_the_folder(tmp_path):
    (folder := tmp_path / "choléra 100%").mkdir()
    linux, mac, windows = (write_launcher(folder, ["language=fr"], each) for each in ("linux", "darwin", "win32"))
    (entry := configparser.ConfigParser()).read(linux, "utf-8")
    for line in (entry["Desktop Entry"]["Exec"], mac.read_text("utf-8").splitlines()[1]):
        assert shlex.split(line)[-3:] == ["doseplan.experiments.app", str(folder), "language=fr"]
    assert 'choléra 100%%" "language=fr"' in windows.read_text("utf-8")


def test_a_variant_seasons_births_and_imports_are_kept_and_removed(client, home):
    def state(name, **typed):
        return client.act("set_influence", "settings", name=name, **typed)

    client.send("GET", "/settings")
    state("imports.import_1", **{"imports.import_1.people": "1,200"})
    variant = {"imports.variant.day": "2031-06-01", "imports.variant.region": "Tamari"}
    state("imports.variant", **variant, **{"model.strains.variant.escape": "40"})
    assert state("births", **{"births.per_year": "42"}) == 422
    state("births", **{"births.per_year": "42", "births.deaths_per_year": "9.5"})
    state("disease.seasons", **{"disease.seasons.peak": "2031-09-01", "disease.seasons.amplitude": "25"})
    settings = Outbreak(home).settings
    strains = {"original": {}, "variant": {"transmissibility": "1", "escape": "0.4"}}
    assert list(settings["model"]["strains"].items()) == list(strains.items())
    assert settings["imports"] == {
        "import_1": {"people": "1200", "strain": "original"},
        "variant": {"strain": "variant", "people": "10", "day": "2031-06-01", "region": "Tamari"},
    }
    assert settings["births"] == {"per_year": "0.042", "deaths_per_year": "0.0095"}
    assert settings["disease"] == {"seasons": {"peak": "2031-09-01", "amplitude": "0.25"}}
    assert 'value="9.5"' in client.text
    assert 'value="Tamari" selected' in client.text
    for name in ("imports.variant", "births", "disease.seasons"):
        client.act("remove_influence", "settings", name=name)
    assert Outbreak(home).given == {"imports.import_1.people": "1200", "start": "latest", "campaigns": "true"}
    Outbreak(home).change({"imports.import_1.day": 14})
    client.send("GET", "/settings")
    assert "these fields cannot show" in client.text
    assert 'name="imports.import_1.day"' not in client.text
