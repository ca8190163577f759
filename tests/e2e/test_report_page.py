"""The page of `ackclock report`, in Chromium. What it shows is checked against its inputs."""

import json
import re

import pytest
from selenium.webdriver import Keys

from browser import Page, start_chromium
from test_report import save, simulate

MARKUP = "</title></script><!--<script>window.ran=1</script><img src=x onerror='ran=1'>\"&lt;"
BLUE, ORANGE = (0x2b, 0x7b, 0xd6), (0xe8, 0x71, 0x0a)
PATH = "--link-rate 40M --delay 10ms -t 3".split()
UNITS = {"": 1, "bytes": 1, "s": 1, "ms": 1e-3, "µs": 1e-6, "ns": 1e-9, "bit/s": 1, "kbit/s": 1e3,
         "Mbit/s": 1e6, "Gbit/s": 1e9, "a second": 1}


@pytest.fixture(scope="module")
def chromium():
    with start_chromium() as driver:
        yield driver


@pytest.fixture
def page(chromium):
    opened = Page(chromium)
    yield opened
    opened.assert_quiet()


def report(lab, *arguments):
    lab.ackclock("report", *arguments, "-o", "page.html")
    return lab.directory / "page.html"


def trace(lab, *arguments):
    lab.ackclock("sim", *arguments, "--trace", "run.jsonl")
    return [json.loads(line) for line in (lab.directory / "run.jsonl").read_text().splitlines()[1:]]


def number(text):
    digits, _, unit = text.removeprefix("at ").partition(" ")
    return float(digits.replace(",", "")) * UNITS[unit]


def identity(event):
    return event["event"], event["t"], event["seq"], event["len"], event["cwnd"], event["flight"]


def events_under_the_pointer(page):
    """Each event that can be pointed at in the time-sequence plot, as identity() gives it."""
    found = set()
    for (_, event), *rows in page.sweep("sequence", across=12, down=8):
        keys = dict(rows)
        found.add((event, *(number(keys[key]) for key in ("t", "seq", "len", "cwnd", "flight"))))
    return found


def test_runs_of_each_kind_are_drawn_and_can_be_hidden(lab, page):
    ns = lab.namespace()
    ns.serve(5201, "iperf3", "-s", "-1")
    stock = ns.run("iperf3", "-c", "127.0.0.1", "-t", 1, "-i", 0.2, "-b", "10M", "-J")
    page.open(report(
        lab, *simulate(lab, "reno", "rfc2581"), *simulate(lab, "newreno", "rfc2582"),
        save(lab, "loop.json", lab.ackclock("loop", "-n", "20M", "-T", MARKUP, "-J")),
        save(lab, "stock.json", stock), "--title", MARKUP))

    assert page.driver.title == page.texts("h1")[0] == MARKUP
    assert page.texts("nav button") == ["reno", "newreno", MARKUP, "stock"]
    assert {"Results", "Compared with the first run", "What limited the senders",
            "Load on each core"} <= set(page.texts("h2"))
    assert [title.partition(" (")[0] for title in page.texts("h3")] == [
        "Goodput", "Queue delay", "Congestion window", "Smoothed round-trip time", "Time-sequence",
    ]
    assert page.pixels("sequence", BLUE) > 500 and page.pixels("sequence", ORANGE) > 500
    page.click("nav button", 1)
    assert page.pixels("sequence", BLUE) > 500 and page.pixels("sequence", ORANGE) == 0


def test_a_merged_result_beside_a_plain_one_can_be_read_with_the_keyboard(lab, page):
    for host, rate, seconds in ((9, "10M", 2), (10, "10M", 2), (20, "2M", 3)):
        save(lab, f"{host}.json", lab.ackclock(
            "sim", "--ip", f"198.18.0.{host}/24", "-b", rate, "-t", seconds, "-J"))
    save(lab, "all.json", lab.ackclock("merge", "9.json", "10.json", "20.json", "-J"))
    page.open(report(lab, "9.json", "all.json"))

    assert page.texts(".matrix [scope=row]")[:3] == ["198.18.0.9", "198.18.0.10", "198.18.0.20"]
    assert "1 of 3 pairs" in page.texts(".merged p")[0]
    (matrix,) = page.find(".scrolls")
    matrix.send_keys(Keys.DOWN, Keys.DOWN)
    assert page.texts(".pairs output") == ["198.18.0.20 → 198.18.0.10: did not run"]
    matrix.send_keys(*[Keys.RIGHT] * 3)
    assert re.fullmatch(r"198.18.0.20 → 198.18.0.21: [\d.]+ Mbit/s; slow",
                        page.texts(".pairs output")[0])
    marked = [["all: all running"] in table for table in page.sweep("goodput")]
    assert marked[0] and not marked[-1]


def test_without_scripts_the_page_has_its_figures_and_its_plots(lab, page):
    files = *simulate(lab, "reno", "rfc2581"), *simulate(lab, "newreno", "rfc2582")
    page.open(report(lab, *files), scripts=False)
    assert "kbit/s" in page.find("table")[0].text
    assert not page.find(".zoom")[0].is_displayed()
    assert page.find(".rings.track0") and not page.find(".rings.track1"), "only Reno times out"
    (crosses,) = page.find(".crosses.track1")
    assert crosses.is_displayed() and crosses.get_attribute("d").count("M") == 3


def test_zooming_reaches_single_segments_and_each_is_as_the_trace_has_it(lab, page):
    events = trace(lab, *PATH, "--drop", "7000,7003")
    page.open(report(lab, "run.jsonl"))
    assert page.status() == f"Drawn from all {len(events):,} events in view."

    page.do(page.mouse("sequence", -100).click_and_hold().move_by_offset(100, 0).release())
    start, end = page.span()
    assert 1 < start < end < 1.6
    page.do(page.mouse("cwnd").key_down(Keys.SHIFT).click_and_hold().move_by_offset(-200, 0)
            .release().key_up(Keys.SHIFT))
    assert page.span()[0] > start + 0.05
    assert page.span()[1] - page.span()[0] == pytest.approx(end - start, rel=0.01)
    page.do(page.mouse("cwnd").double_click())
    assert page.span() == pytest.approx([0, events[-1]["t"]], abs=0.001)

    resent = [event["t"] for event in events if event["event"] == "retransmit"][-1]
    for start, end in ((1.5001, 1.5051), (resent - 0.00201, resent + 0.00201)):
        page.type_span(start, end)
        in_view = {identity(event) for event in events if start <= event["t"] <= end}
        segments = {event for event in in_view if event[0] in ("send", "retransmit")}
        assert len(segments) >= 5 and segments <= events_under_the_pointer(page) <= in_view

    page.do(page.mouse("cwnd"))
    label, cwnd, time = page.texts("#cwnd .readout tr:first-child td")
    assert label == "run: cwnd"
    assert number(cwnd) == [event["cwnd"] for event in events if event["t"] == number(time)][-1]


def test_the_estimates_and_the_queue_under_the_pointer_are_the_traces(lab, page):
    events = trace(lab, *PATH, "--set", "path.ecn_threshold=10", "--flow", "tcp.congestion=bbr",
                   "--flow", "tcp.congestion=dctcp,start=1s")
    page.open(report(lab, "run.jsonl"))
    syns = {event["flow"]: event["syn_at"] for event in events if "syn_at" in event}
    at = {}
    for event in events:
        time = event["t"] + syns[event["flow"]] - min(syns.values())
        at.setdefault((event["flow"], round(time * 1e9)), []).append(event)

    for chart, meaning, key, scale in (
        ("bbr", ": bandwidth estimate", "bw_bps", 1), ("bbr", ": pacing rate", "pacing_bps", 1),
        ("bbr_state", "", "bbr_state", None), ("alpha", "", "alpha", 1),
        ("queue", "", "queue_us", 1e-6), ("rtt", ": BBR's least RTT", "min_rtt_us", 1e-6),
    ):
        rows = [row for table in page.sweep(chart) for row in table if row[0].endswith(meaning)]
        assert len(rows) > 30, key
        for label, value, time in rows:
            flow = int(re.search(r"flow (\d+)", label)[1])
            known = [event[key] for event in at[flow, round(number(time) * 1e9)] if key in event]
            if scale:
                assert pytest.approx(number(value) / scale, rel=1e-3) in known, key
            else:
                assert value in known


def test_a_page_with_no_room_for_all_events_says_so_and_makes_none_up(lab, page):
    events = trace(lab, *PATH, "-t", 8, "--jitter", "1ms")
    page.open(report(lab, "run.jsonl", "--detail", "50K"))
    kept = re.search(r"keeps ([\d,]+) of these flows' ([\d,]+) events", page.texts("table")[0])
    assert 0 < number(kept[1]) < number(kept[2]) == len(events)

    real = {(event["t"], event["seq"]) for event in events}
    page.type_span(0.1, 0.11)
    assert "Drawn from all" in page.status()
    page.type_span(7, 7.1)
    assert "hatched" in page.status()
    shown = [dict(rows) for _, *rows in page.sweep("sequence", across=40, down=20)]
    assert shown and {(number(keys["t"]), number(keys["seq"])) for keys in shown} <= real


def with_markup(value):
    """Every string of a stored result."""
    if isinstance(value, dict):
        return {key: with_markup(member) for key, member in value.items()}
    if isinstance(value, list):
        return [with_markup(item) for item in value]
    return MARKUP if isinstance(value, str) else value


def test_markup_in_any_stored_string_stays_text(lab, page):
    stored = lab.ackclock("sim", *PATH, "-t", 1, "--flow", "tcp.congestion=bbr", "--flow",
                          "tcp.congestion=cubic", "-T", "x", "--trace", "run.jsonl", "-J").json()
    stored["error"] = stored["ackclock"]["advice"] = "x"
    stored["ackclock"]["notes"] = ["x"]
    stored["ackclock"]["expectations"] = [
        {"expect": "x", "value": 1, "unit": "x", "met": False},
        {"expect": "x", "value": None, "met": True, "detail": "x"},
    ]
    (lab.directory / "run.json").write_text(json.dumps(with_markup(stored)))
    head, *lines = (lab.directory / "run.jsonl").read_text().splitlines()
    last = json.loads(lines[-1])
    hostile = "\n".join([json.dumps(with_markup(json.loads(head))), *lines,
                         json.dumps({**last, "bbr_state": MARKUP, "queue_us": MARKUP}),
                         json.dumps({**last, "event": MARKUP})])
    name = MARKUP.replace("/", "")
    (lab.directory / f"{name}.jsonl").write_text(hostile)
    page.open(report(lab, "run.json", "run.jsonl", f"./{name}.jsonl", "-T", MARKUP))

    assert page.texts("code") == [MARKUP, MARKUP]
    assert {MARKUP, name} <= set(page.texts("nav button"))
    assert {label for table in page.sweep("goodput") for label, *_ in table} >= {MARKUP, name}
    assert page.sweep("sequence", across=30, down=30)
    assert page.driver.execute_script("return window.ran") is None and not page.find("img")


def test_the_latency_of_transactions_is_the_results_over_time_and_in_its_tail(lab, page):
    run = lab.ackclock("sim", "--rr", "-P", 8, "-t", 4, "--delay", "1ms", "--loss", "0.2%", "-J")
    page.open(report(lab, save(lab, "rr.json", run)))
    assert [title.partition(" (")[0] for title in page.texts("h3")] == [
        "Transactions", "Latency", "Latency by percentile",
    ]

    def read(chart, meaning=""):
        return {place: value for table in page.sweep(chart, across=3)
                for label, value, place in table if label.endswith(meaning)}

    rates, medians, p99s = read("transactions"), read("latency", "median"), read("latency", "p99")
    for second, interval in enumerate(run.json()["intervals"]):
        done, place = interval["ackclock"]["transactions"], f"at {second} s"
        assert number(rates[place]) == pytest.approx(done["per_second"], rel=1e-3)
        assert number(medians[place]) * 1e6 == pytest.approx(done["latency_us"]["p50"], rel=1e-3)
        assert number(p99s[place]) * 1e6 == pytest.approx(done["latency_us"]["p99"], rel=1e-3)
    tail, whole = read("tail"), run.json()["ackclock"]["transactions"]["latency_us"]
    for place, key in (("at 50%", "p50"), ("at 99%", "p99"), ("at 99.9%", "p999")):
        assert number(tail[place]) * 1e6 == pytest.approx(whole[key], rel=1e-3)
    assert max(map(number, tail.values())) * 1e6 == pytest.approx(whole["max"], rel=1e-3)
