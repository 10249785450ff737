"""The live view: its model, its pictures for every kind of scenario, and the page in a browser."""

import contextlib
import http.client
import importlib.util
import itertools
import os
import random
import re
import signal
import subprocess
import sys
from functools import cache
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import urlsplit

import numpy as np
import psutil
import pytest
from browser import CHROMIUM, needs_chromium
from matplotlib.figure import Figure

import doseplan
from doseplan import style
from doseplan.experiments.cli.command import composed
from doseplan.experiments.cli.config import Request, experiment_of
from doseplan.experiments.live import command, pictures, status, tables
from doseplan.experiments.live.experiment import LiveExperiment
from doseplan.experiments.live.side_by_side import side_by_side
from doseplan.experiments.report.wording import amount

needs_the_page = pytest.mark.skipif(
    not (importlib.util.find_spec("solara") or os.environ.get("DOSEPLAN_EXPECT_CHROMIUM")), reason="needs Solara"
)
QUICK = ["scenario.horizon_days=14", "planner.starts=1", "agents=20000"]
CAMPAIGN = [
    *QUICK,
    "scenario.vaccine.given_to=unvaccinated",
    "scenario.vaccine.second_dose_days=7",
    "scenario.vaccine.stored=true",
    "scenario.decision_days=7",
    "policies=[none]",
]


@cache
def live_experiment_of(*words):
    return LiveExperiment(experiment_of(Request(composed(list(words)), list(words), Path())))


@cache
def runs_of(*words):
    return side_by_side(live_experiment_of(*words), {})


def runs_in_regions(folder, count, *words):
    regions = "".join(
        f"  <b>District {each}: {{population: {20_000 + 9_000 * (each % 7)}, infectious: {20 + 30 * (each % 3)}}}\n"
        for each in range(count)
    )
    text = "pathogen: ebola\nhorizon_days: 14\ntravel: {background: 0.02}\nvaccine: {doses_per_day: 900}\nregions:\n"
    (folder / "scenario.yaml").write_text(text + regions)
    return runs_of("scenario=folder", f"scenario.path={folder}", "policies=[hotspots]", *words)


def numbers_in(table):
    rows = (re.findall(r">([\d,]+)</td>", row) for row in table.split("<tr>"))
    return np.array([[int(cell.replace(",", "")) for cell in row] for row in rows if row])


def drawn(draw, runs, day):
    with style.styled():
        figure = Figure(figsize=pictures.INCHES)
        draw(figure, runs, day)
    return figure


def assert_the_doses_add_up(runs):
    for side in runs.sides:
        ledgers = side.doses.ledgers.values()
        for supplied, *parts in (ledger.values() for ledger in ledgers):
            assert sum(parts) == pytest.approx(supplied)
        for total, starts in (("supplied", "supplied"), ("given", "given"), ("wasted", ("wasted", "lapsed"))):
            last = sum(doses[-1] for ledger in ledgers for part, doses in ledger.items() if part.startswith(starts))
            assert last == pytest.approx(side.course.ledger[f"doses_{total}"])
    for day in range(runs.last_day + 1) if ledgers else ():
        shown = numbers_in(tables.ledger(runs, day))
        assert shown[:, 0].tolist() == shown[:, 1:].sum(axis=1).tolist()


def test_each_side_is_that_replicate_of_a_stress_test():
    live = live_experiment_of(*QUICK)
    replay = doseplan.Replay(live.scenario, doseplan.behaviour("moderate", refusal=0.5), agents=20_000)
    for side in side_by_side(live, {"left": "none", "replicate": 3, "refusal": 0.5}).sides:
        assert side.course.totals == replay.run(side.expected.policy, 3).totals


@pytest.mark.parametrize(
    ("words", "objective"),
    [
        (QUICK, "cost"),
        (["scenario=example_country", "scenario.horizon_days=42", "policies=[none]"], "deaths"),
    ],
    ids=["cost", "deaths"],
)
def test_the_chart_and_the_words_end_at_the_objective_that_is_judged(words, objective):
    runs = runs_of(*words)
    left, right = (side.course.totals for side in runs.sides)
    (axes,) = drawn(pictures.gain, runs, runs.last_day).axes
    ends = {line.get_label(): line.get_ydata()[-1] for line in axes.lines}
    assert axes.get_title("left").lower().startswith(objective)
    assert ends["agents"] == pytest.approx(right[objective] - left[objective])
    own, other = (side.expected.course.totals[objective] for side in runs.sides)
    assert ends["equations"] == pytest.approx(other - own, rel=1e-3)
    whole = abs(round(right[objective]) - round(left[objective]))
    assert f"has {amount(whole)} " in status.result(runs, runs.last_day)
    cases = f"cases ({left['cases']:,.0f} against {right['cases']:,.0f})"
    assert cases in next(status.lines(runs, runs.last_day))


def test_the_supply_slider_plans_again():
    live = live_experiment_of(*QUICK)
    usual, doubled = (side_by_side(live, {"vaccine": times}).sides[0].expected.course.doses_sent for times in (1, 2))
    assert doubled.sum() == pytest.approx(2 * usual.sum(), rel=1e-3)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        ["scenario=example_country"],
        ["scenario=three_populations", "policies=[marginal_transfer]"],
        ["scenario=two_ages"],
        ["scenario=example_cholera", "scenario.horizon_days=28", "policies=[one_dose]"],
        pytest.param(["scenario=lockdown", "policies=[none]"], marks=pytest.mark.full),
        ["scenario.treatment=both", "policies=[replan]", "scenario.decision_days=14", "scenario.horizon_days=28"],
    ],
    ids=lambda words: words[0],
)
def test_every_kind_of_scenario_can_be_shown_and_its_doses_add_up(words):
    runs = runs_of(*words)
    for draw in (pictures.NETWORKS[0], *pictures.CHARTS):
        assert pictures.png(draw, runs, 5).startswith(b"\x89PNG")
    for treatment in runs.live.scenario.treatments or [None]:
        assert tables.regions(runs, 0, treatment) != tables.regions(runs, runs.last_day, treatment)
    assert_the_doses_add_up(runs)


def test_a_campaign_counts_first_doses_by_region_and_second_doses_in_the_ledger():
    runs = runs_of(*CAMPAIGN)
    assert "First doses given" in tables.regions(runs, 1, "vaccine")
    assert runs.sides[1].doses.ledgers["vaccine"]["given as second doses"][-1] > 0
    assert_the_doses_add_up(runs)


def test_no_scale_changes_during_a_run():
    runs = runs_of(*QUICK)
    for draw in (pictures.NETWORKS[1], *pictures.CHARTS):
        first, last = ([axes.get_ylim() for axes in drawn(draw, runs, day).axes] for day in (1, 14))
        assert first == last
    heights_per_dose = []
    for day in (5, 14):
        *_, given, _, _ = drawn(pictures.NETWORKS[1], runs, day).axes[0].collections
        heights_per_dose.append(np.ptp(given.get_segments()[0][:, 1]) / runs.sides[1].doses.given[day, 0, 0])
    assert heights_per_dose[0] == pytest.approx(heights_per_dose[1])


@pytest.mark.parametrize("count", [5, *(pytest.param(each, marks=pytest.mark.full) for each in (2, 4, 6, 10, 12, 60))])
def test_every_region_can_be_read(tmp_path, count):
    runs = runs_in_regions(tmp_path, count, "engine=counts")
    table, course = tables.regions(runs, 14, "vaccine"), runs.sides[0].course
    assert "<b>" not in table
    _, _, cases, given, *_ = numbers_in(table).T
    assert cases == pytest.approx(course.new_cases.sum(axis=0), abs=0.5)
    assert given == pytest.approx(course.doses_given.sum(axis=(0, 1)), abs=0.5)
    figure = drawn(pictures.NETWORKS[0], runs, 14)
    network, scale = figure.axes
    boxes = [text.get_window_extent() for text in network.texts]
    assert len(boxes) == count
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())
    assert not any(one.overlaps(other) for one, other in itertools.combinations([*boxes, scale.get_tightbbox()], 2))


@pytest.mark.full
@pytest.mark.parametrize(
    ("contacts", "said"),
    [
        ("households={sizes:{4:1},attack_rate:0.1}", "have households, which the equations do not. Rings are on"),
        ("network={kind:random}", "have a network of contacts, which the equations do not. Rings are on under ring."),
    ],
)
def test_the_words_say_whether_households_a_network_and_rings_are_on(tmp_path, contacts, said):
    runs = runs_in_regions(tmp_path, 2, f"behaviour.{contacts}", "policies=[ring]")
    assert said in " ".join(status.lines(runs, 0))
    assert "rings are off" in " ".join(status.lines(runs_of(*QUICK), 0))
    assert_the_doses_add_up(runs)


@pytest.mark.slow
@needs_the_page
def test_a_reset_that_fails_says_why_and_the_next_one_recovers():
    from doseplan.experiments.live.page import Player, _reset

    runs, notice = runs_of(*QUICK), SimpleNamespace()
    failed = _reset(Player(runs, day=3, playing=True), runs.settings | {"refusal": 2}, notice)
    assert "refusal" in failed.problem
    assert (failed.can_advance, failed.playing, notice.value) == (False, False, False)
    assert _reset(failed, runs.settings, notice) == Player(runs)


def test_bad_input_stops_the_command_before_it_serves(monkeypatch, capsys):
    monkeypatch.setattr(command, "_require_extra", lambda: None)
    monkeypatch.setattr(sys, "argv", ["doseplan-live", "--port=0", "scenario.suply=0.2"])
    with pytest.raises(SystemExit):
        command.main()
    assert "supply" in capsys.readouterr().err


@contextlib.contextmanager
def served(*overrides, errors=None):
    """The address of the command's own server, which listens on this machine alone."""
    script = "from doseplan.experiments.live.command import main; main()"
    words = [sys.executable, "-c", script, "--no-browser", "--port=0", *overrides]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=errors, text=True) as server:
        try:
            printed = re.search(r"http://\S+", server.stdout.readline())[0]
            listening = [each for each in psutil.Process(server.pid).net_connections() if each.status == "LISTEN"]
            assert [each.laddr.ip for each in listening] == ["127.0.0.1"]
            yield printed
        finally:
            server.send_signal(signal.SIGINT)


@pytest.fixture(scope="module")
def address():
    with served(*QUICK) as printed:
        yield printed


def status_of(port, path, headers):
    """The connection is always to the test's own server. Other names appear only in the headers."""
    with contextlib.closing(http.client.HTTPConnection("127.0.0.1", port, timeout=120)) as connection:
        connection.request("GET", path, headers={key: value.format(port=port) for key, value in headers.items()})
        return connection.getresponse().status


@pytest.mark.slow
@needs_the_page
def test_the_server_answers_its_own_page_and_no_other_site(address):
    own = [
        {},
        {"Origin": "http://127.0.0.1:{port}", "Sec-Fetch-Site": "same-origin"},
        {"Host": "localhost:{port}", "Origin": "http://localhost:{port}"},
        # Through a tunnel from another port, and by a link on another site.
        {"Host": "localhost:1", "Origin": "http://localhost:1"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "document"},
    ]
    foreign = [
        {"Origin": "https://site.example"},
        {"Origin": "null"},
        {"Origin": ""},
        {"Origin": "http://127.0.0.1"},
        {"Origin": "http://127.0.0.1:1"},
        {"Origin": "http://127.0.0.1:{port}0"},
        {"Origin": "https://127.0.0.1:{port}"},
        {"Host": "localhost:{port}", "Origin": "http://localhost:1"},
        {"Host": "site.example:{port}"},
        {"Host": "site.example:{port}", "Origin": "http://site.example:{port}"},
        {"Host": "localhost.site.example:{port}", "Origin": "http://localhost.site.example:{port}"},
        {"Sec-Fetch-Site": "cross-site", "Sec-Fetch-Dest": "script"},
        {"Sec-Fetch-Site": "same-site", "Sec-Fetch-Dest": "iframe"},
    ]
    upgrade = {
        "Connection": "Upgrade",
        "Upgrade": "websocket",
        "Sec-WebSocket-Version": "13",
        "Sec-WebSocket-Key": "A" * 22 + "==",
    }
    port, channel = urlsplit(address).port, "/jupyter/api/kernels/test/channels?session_id=test"
    for headers in own + foreign:
        answers = status_of(port, "/", headers), status_of(port, channel, headers | upgrade)
        assert answers == ((200, 101) if headers in own else (403, 403)), headers


@contextlib.contextmanager
def browsing(address):
    """The page at 1280 x 720, which must ask nothing of any other address and raise no error in the browser."""
    from playwright.sync_api import expect, sync_playwright

    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=CHROMIUM, args=["--no-sandbox"])
        page, faults = browser.new_page(viewport={"width": 1280, "height": 720}), []
        page.route(
            lambda url: not url.startswith((address, "blob:")),
            lambda route: faults.append(route.request.url) or route.abort(),
        )
        page.on("pageerror", lambda error: faults.append(error))
        page.goto(address)
        expect.set_options(timeout=120_000)
        expect(page.locator(".day")).to_contain_text("Day 0 of")
        yield page
        assert not faults


def press(page, button):
    page.get_by_role("button", name=button, exact=True).click()


def move(page, slider, key):
    page.locator(".v-input__slider", has_text=slider).get_by_role("slider").press(key)


@pytest.mark.slow
@needs_the_page
@needs_chromium
def test_moving_a_slider_in_a_browser_changes_the_run(address):
    from playwright.sync_api import expect

    with browsing(address) as page:
        words, day = page.locator(".status"), page.locator(".day")
        expect(words).to_contain_text("Supply: 920,5")
        expect(page.locator(".v-input__slider", has_text="Refusal").get_by_text("0.1")).to_be_visible()
        move(page, "Vaccine (times)", "End")
        page.locator(".regions").scroll_into_view_if_needed()
        expect(words).not_to_be_in_viewport()
        press(page, "Reset")
        expect(page.locator(".planning")).to_be_in_viewport()
        expect(day).to_be_in_viewport()
        expect(words).to_contain_text("Supply: 2.76")
        expect(page.locator(".planning")).to_be_hidden()
        press(page, "Step")
        expect(day).to_have_text("Day 1 of 14")
        move(page, "Days per frame", "PageUp")
        press(page, "Play")
        expect(page.locator(".result")).to_contain_text(re.compile("Result: against pro_rata, .* cost"))
        expect(page.locator(".pair img")).to_have_count(4)


@contextlib.contextmanager
def every_core_busy():
    idle = round(os.cpu_count() - psutil.getloadavg()[0])
    loops = [subprocess.Popen([sys.executable, "-c", "while True: pass"]) for _ in range(idle)]
    try:
        yield
    finally:
        for loop in loops:
            loop.kill()
            loop.wait()


@pytest.mark.full
@needs_the_page
@needs_chromium
def test_fifty_rounds_of_play_pause_and_reset_under_load(tmp_path):
    from playwright.sync_api import expect

    log, chance = tmp_path / "errors.txt", random.Random(0)
    words = ["scenario=example_outbreak", "policies=[hotspots]"]
    with (
        log.open("w") as errors,
        served(*words, errors=errors) as address,
        browsing(address) as page,
        every_core_busy(),
    ):
        day, play = page.locator(".day"), page.get_by_role("button", name="Play")
        move(page, "Play interval", "Home")
        for turn in range(1, 51):
            press(page, "Play")
            expect(day).not_to_contain_text("Day 0 ")
            page.wait_for_timeout(chance.uniform(0, 300))
            press(page, "Pause")
            pressed_on = int(day.inner_text().split()[1])
            expect(play).to_be_enabled()
            paused = day.inner_text()
            # Only a frame that was already asked for can follow a Pause.
            assert int(paused.split()[1]) <= pressed_on + 1
            page.wait_for_timeout(200)
            assert day.inner_text() == paused
            if turn % 10 == 0:
                # This Reset comes in the middle of play, and has new runs to make.
                move(page, "Replicate", "ArrowRight")
                press(page, "Play")
            press(page, "Reset")
            expect(page.locator(".status")).to_contain_text(f"Replicate {turn // 10},")
            expect(day).to_have_text("Day 0 of 91")
            expect(play).to_be_enabled()
    assert "Traceback" not in log.read_text()
