"""--expect and --junit, for tests as they run and for stored results."""

import json
from xml.etree import ElementTree

from lab import ROOT

SIM = ["sim", "-t", 2, "--link-rate", "10M"]


def expect(*texts):
    return [word for text in texts for word in ("--expect", text)]


def failures(path):
    cases = ElementTree.parse(path).iter("testcase")
    return {case.get("name"): case[0].tag for case in cases if case[0].tag != "system-out"}


def test_a_miss_has_status_3_and_a_line(lab):
    passed = lab.ackclock(*SIM, *expect("goodput>=9M", "timeouts==0"))
    assert "PASS timeouts==0: 0\n" in passed.stdout
    flags = [*expect("goodput>=9M", "p99<1ms"), "--latency", "--junit", "out.xml", "-T", "<&\x01"]
    missed = lab.ackclock(*SIM, *flags, "-J", status=3).json()
    assert "error" not in missed
    assert [(one["value"], one["met"]) for one in missed["ackclock"]["expectations"]] == [
        (missed["end"]["sum_received"]["bits_per_second"], True),
        (missed["ackclock"]["latency"]["loaded_us"]["p99"], False),
    ]
    assert failures(lab.directory / "out.xml") == {"p99<1ms": "failure"}


def test_what_cannot_be_checked_is_refused_before_the_test(lab):
    for text in ("", "speed>1", "goodput>1ms", "p99<1s", "verify_errors==0", "per_second>1"):
        refused = lab.ackclock(*SIM, *expect("goodput>1", text), status=2)
        assert "--expect" in refused.stderr and not refused.stdout
    assert "-1" in lab.ackclock("-s", *expect("goodput>1"), status=2).stderr
    assert not lab.ackclock(*SIM, "--junit", "missing/out.xml", status=1).stdout


def test_transactions_have_their_own_figures(lab):
    flags = ["sim", "--rr", "-t", 2, "--loss", "5%", "--set", "path.direction=reverse"]
    found = lab.ackclock(*flags, "-J", *expect("p50<21ms", "retransmits==0"), status=3).json()
    done, outcomes = found["ackclock"]["transactions"], found["ackclock"]["expectations"]
    assert [(one["value"], one["met"]) for one in outcomes] == [
        (done["latency_us"]["p50"], True), (done["retransmits"], False)]
    lab.ackclock(*flags, *expect("goodput>1"), status=2)
    lab.ackclock(*flags, "--latency", status=2)


def test_a_failed_test_never_passes(lab):
    flags = [*SIM, "--loss", "100%", *expect("retransmits>=0")]
    failed = lab.ackclock(*flags, "--junit", "out.xml", "--json-stream", status=1)
    assert failures(lab.directory / "out.xml") == {
        "the test completes": "error", "retransmits>=0": "failure"}
    (lab.directory / "failed.jsonl").write_text(failed.stdout)
    lab.ackclock("report", "failed.jsonl", *expect("retransmits>=0"), status=1)


def test_each_run_of_a_sweep_is_judged(lab):
    flags = ["sim", "-t", 2, "--sweep", "link-rate=2M,10M", *expect("goodput>5M"), "--latency"]
    runs = lab.ackclock(*flags, "-J", "--junit", "out.xml", status=3).json()["runs"]
    assert [run["expectations"][0]["met"] for run in runs] == [False, True]
    assert failures(lab.directory / "out.xml") == {"goodput>5M": "failure"}
    rows = lab.ackclock(*flags, "--csv", status=3).stdout.splitlines()
    assert [row.rsplit(",", 1)[1] for row in rows] == ["met", "false", "true"]


def test_stored_results(lab):
    text = lab.ackclock(*SIM, "--latency", "-J").stdout
    (lab.directory / "new.json").write_text(text)
    (lab.directory / "cut.json").write_text(text[:text.index('"cores"')])
    old = ROOT / "tests/e2e/stored/format-1/result.json"
    lab.ackclock("report", "new.json", old, *expect("goodput>1k", "timeouts<100"))
    lab.ackclock("report", "new.json", *expect("p99<1ms"), "-o", "page.html", status=3)
    assert (lab.directory / "page.html").exists()
    lab.ackclock("report", old, *expect("buffer_delay<1"), status=2)
    lab.ackclock("report", "cut.json", *expect("goodput>1k"), status=1)
    lab.ackclock("report", "new.json", "--junit", "new.json", status=2)
    assert (lab.directory / "new.json").read_text() == text


def test_with_iperf3_at_the_other_end(lab):
    ours, linux = lab.pair()
    linux.ns.serve(5201, "iperf3", "-s")
    refused = ours.ackclock("-c", linux.ip, "-R", *expect("timeouts==0"), status=2)
    assert "only an ackclock" in refused.stderr and "sec" not in refused.stdout

    server = ours.serve_ackclock("-1", *expect("bytes>=1M", "goodput<1k"))
    theirs = linux.ns.run("iperf3", "-c", ours.ip, "-n", "2M", "-J")
    assert "PASS bytes>=1M" in server.wait(3).stdout

    (lab.directory / "iperf3.json").write_text(theirs.stdout)
    checked = lab.ackclock("report", "iperf3.json", "-J", *expect("goodput>1k", "retransmits>=0"))
    end = json.loads(theirs.stdout)["end"]
    goodput, retransmits = (one["value"] for one in checked.json()["results"][0]["expectations"])
    assert abs(goodput / end["sum_received"]["bits_per_second"] - 1) < 0.001
    assert retransmits == end["sum_sent"]["retransmits"]
    lab.ackclock("report", "iperf3.json", *expect("timeouts==0"), status=2)
