"""`ackclock report`: what it reads, and what it refuses. test_report_page.py opens its page."""

import json
import os
import re
from xml.etree import ElementTree

from lab import ACKCLOCK

THREE_LOSSES = "--link-rate 800k --delay 100ms --queue 8 -M 1000 -w 28000 -t 5 --drop 14,26,28"


def save(lab, name, process):
    (lab.directory / name).write_text(process.stdout)
    return name


def simulate(lab, name, profile):
    """A result and a trace of the same run."""
    trace = f"{name}.jsonl"
    run = lab.ackclock("sim", "--profile", profile, *THREE_LOSSES.split(), "--trace", trace, "-J")
    return save(lab, f"{name}.json", run), trace


def test_a_long_trace_streams_through_a_pipe_and_keeps_its_peak_and_its_loss(lab):
    """The trace is larger than the memory that the report may use."""
    events = int(os.environ.get("ACKCLOCK_TRACE_EVENTS", 1_000_000))
    program = r"""BEGIN {
      print "{\"format\":1,\"settings\":{}}"
      for (i = 0; i < events; i++)
        printf "{\"t\":%.9f,\"flow\":1,\"event\":\"%s\",\"seq\":%d,\"len\":100,\"cwnd\":%d," \
               "\"ssthresh\":9000,\"flight\":0,\"srtt_us\":50}\n",
               i / 1e5, i == 54321 ? "retransmit" : "ack", i * 100, i == 77777 ? 921600 : 9000
    }"""
    pipeline = 'awk -v events="$1" "$2" | (ulimit -d 65536; "$3" report /dev/stdin -o long.svg)'
    lab.run("sh", "-c", pipeline, "sh", events, program, ACKCLOCK, timeout=300)

    picture = lab.directory / "long.svg"
    assert picture.stat().st_size < 1_000_000
    windows, sequence = ElementTree.parse(picture).findall("{*}svg")
    assert "800" in [label.text for label in windows.findall("{*}text")], "the peak is kept"
    (crosses,) = [path for path in sequence.findall("{*}path") if "crosses" in path.get("class")]
    assert crosses.get("d").count("M") == 1


def figures(lab, name):
    """The cells of each run's row, and what the command warned of."""
    warnings = lab.ackclock("report", name, "-o", "page.html").stderr
    table = (lab.directory / "page.html").read_text().partition("</table>")[0]
    return re.findall(r"<td>([^<]*)</td>", table), warnings


def test_files_that_went_through_jq_and_iconv_give_the_same_figures(lab):
    result, trace = simulate(lab, "reno", "rfc2581")
    for name in (result, trace):
        plain = figures(lab, name)
        assert len(plain[0]) == 6 and plain[1] == ""
        for command in ("jq .", "jq -cS .", "jq -s .", "jq -cs .", "iconv -t UTF-16"):
            lab.run("sh", "-c", f"{command} <{name} >kept")
            assert figures(lab, "kept") == plain, command


def test_the_log_of_an_iperf3_server_that_was_stopped_has_a_run_for_each_test(lab):
    ns = lab.namespace()
    server = ns.serve(5201, "iperf3", "-s", "-J", "--logfile", "server.log")
    ns.run("iperf3", "-c", "127.0.0.1", "-n", "1M", "-R", "-V", "-J", "--logfile", "client.log")
    server.popen.terminate()
    server.popen.wait()
    assert "the server has terminated" in (lab.directory / "server.log").read_text()
    for name in ("server.log", "client.log"):
        cells, warnings = figures(lab, name)
        assert len(cells) == 6 and cells[0].endswith("bit/s") and warnings == ""


def test_bad_input_leaves_the_last_page_as_it_was(lab):
    page = lab.directory / "page.html"
    page.write_text("the last page")
    (lab.directory / "text").write_text("Connecting to host 198.18.0.2, port 5201\n")
    (lab.directory / "good.json").write_text(json.dumps({"start": {}}))
    for name, cause in (("absent", "No such file"), ("text", "holds no JSON"), (".", "directory")):
        failed = lab.ackclock("report", "good.json", name, "-o", page, status=None)
        assert failed.returncode in (1, 2) and cause in failed.stderr
    assert page.read_text() == "the last page"
    assert "overwrite" in lab.ackclock("report", "good.json", "-o", "good.json", status=2).stderr
    assert "No space" in lab.ackclock("report", "good.json", "-o", "/dev/full", status=1).stderr
    for flag, value in (("--plots", "cwnd,cwmd"), ("--detail", "much")):
        refused = lab.ackclock("report", "good.json", "-o", page, flag, value, status=2)
        assert flag in refused.stderr and value[-4:] in refused.stderr


def test_the_page_gives_the_stored_expectations_unless_others_are_asked_for(lab):
    run = lab.ackclock("sim", "-t", 1, "--link-rate", "10M", "--expect", "goodput>=8M", "-J")
    stored, page = save(lab, "run.json", run), lab.directory / "page.html"
    lab.ackclock("report", stored, "-o", page)
    assert "1 of 1 expectation met" in page.read_text()
    lab.ackclock("report", stored, "-o", page, "--expect", "goodput>=11M", status=3)
    assert "1 of 1 expectation missed" in page.read_text()
