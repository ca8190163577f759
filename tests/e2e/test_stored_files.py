"""What users stored with a release opens, whole, in every later one.

The files in stored/ came from `ackclock sim` and `merge`. Never renew them: a new format, or a
release that stores new kinds of result, gets a new folder.
"""

import re
import tomllib
from pathlib import Path

import pytest

FORMAT_1 = Path(__file__).parent / "stored" / "format-1"
RELEASE_1_1 = FORMAT_1.with_name("release-1.1")


def flat(table, prefix=""):
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flat(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


@pytest.mark.parametrize("folder", [FORMAT_1, RELEASE_1_1], ids=lambda folder: folder.name)
def test_every_stored_setting_keeps_its_value(lab, folder):
    stored = folder / "settings.toml"
    printed = lab.ackclock("sim", "--config", stored, "--print-config").stdout
    then, now = (dict(flat(tomllib.loads(text))) for text in (stored.read_text(), printed))
    assert then.pop("format") == 1
    assert {key: now.get(key) for key in then} == then


@pytest.mark.parametrize("name, goodput, seconds", [
    ("result.json", "144 kbit/s", "1.67 s"), ("trace.jsonl", "136 kbit/s", "1.77 s"),
])
def test_the_report_reads_format_1(lab, name, goodput, seconds):
    lab.ackclock("report", FORMAT_1 / name, "-o", "page.html")
    cells = re.findall(r"<td[^>]*>([^<]*)</td>", (lab.directory / "page.html").read_text())
    assert cells[:6] == [goodput, "29.3 KiB", seconds, "1", "1", "0"]


@pytest.mark.parametrize("name, figures", [
    ("merged.json", {"goodput>0": "36.1 Mbit/s", "slowest_pair>0": "9.279 Mbit/s", "tests>0": "2",
                     "p50>0us": "20.25 ms"}),
    ("transactions.json", {"transactions>0": "50", "p50>0us": "10 ms"}),
])
def test_the_results_of_release_1_1_keep_their_figures(lab, name, figures):
    expect = [f"--expect={each}" for each in figures]
    read = lab.ackclock("report", RELEASE_1_1 / name, "-J", *expect, "-o", "page.html").json()
    assert {one["expect"]: one["detail"] for one in read["results"][0]["expectations"]} == figures
