"""`ackclock merge`, on the files of real tests."""

import json
import shutil
from xml.etree import ElementTree

import pytest
from lab import ACKCLOCK

IPERF3_TESTS = [["-b", "20M"], ["-b", "10M", "-R"], ["-b", "4M", "--bidir", "-P", 2],
                ["-b", "8M", "-i", 0, "--get-server-output"]]


def received(result, key="bytes"):
    """Over both directions."""
    return sum(part[key] for name, part in result["end"].items() if name.startswith("sum_received"))


def simulate(lab, name, *flags):
    done = lab.ackclock("sim", "-t", 1, "-J", *flags)
    (lab.directory / name).write_text(done.stdout)
    return done.json()


def test_iperf3s_files_count_once_from_either_end_or_both(lab):
    host = lab.namespace()
    host.ip("link set lo up")
    ports = range(5301, 5301 + len(IPERF3_TESTS))
    servers = [host.serve(port, "iperf3", "-s", "-1", "-J", "-p", port) for port in ports]
    clients = [host.start("iperf3", "-c", "127.0.0.1", "-p", port, "-t", 2, "-J", *flags)
               for port, flags in zip(ports, IPERF3_TESTS)]
    for folder, ends in (("clients", clients), ("servers", servers)):
        (lab.directory / folder).mkdir()
        for number, end in enumerate(ends):
            (lab.directory / folder / f"{number}.json").write_text(end.wait().stdout)

    both = lab.ackclock("merge", "servers", "clients", "clients/0.json", "-J").json()
    merged = both["ackclock"]["merged"]
    assert (merged["tests"], merged["duplicates"], merged["left_out"]) == (4, 4, [])
    whole = sum(received(client.json()) for client in clients)
    assert sum(pair["whole_bytes"] for pair in merged["pairs"]) == whole
    assert sum(one["sum"]["bytes"] for one in both["intervals"]) == received(both)
    for folder in ("clients", "servers"):
        one_end = lab.ackclock("merge", folder, "-J").json()["ackclock"]["merged"]
        assert len(one_end["pairs"]) == 5
        assert any(pair.get("written_only") for pair in one_end["pairs"]) == (folder == "servers")


def test_the_total_is_judged_and_reported(lab):
    runs = [simulate(lab, f"{rate}.json", "--link-rate", rate, "--delay", "1ms", "--latency")
            for rate in ("10M", "30M")]
    flags = ["--expect", "goodput>=35M", "--expect", "slowest_pair>=20M", "--expect", "left_out==0"]
    done = lab.ackclock("merge", "10M.json", "30M.json", "-J", *flags, "--junit", "o.xml", status=3)
    result = done.json()
    assert received(result) == sum(map(received, runs))
    assert received(result, "bits_per_second") == pytest.approx(
        sum(received(run, "bits_per_second") for run in runs), rel=1e-8)
    assert result["ackclock"]["latency"]["loaded_us"]["count"] == sum(
        run["ackclock"]["latency"]["loaded_us"]["count"] for run in runs)
    assert [one["met"] for one in result["ackclock"]["expectations"]] == [True, False, True]
    assert ElementTree.parse(lab.directory / "o.xml").getroot().get("failures") == "1"
    assert not {"limited_by", "cores", "rfc6349"} & set(result["ackclock"])

    (lab.directory / "all.json").write_text(done.stdout)
    lab.ackclock("report", "all.json", *flags, "-o", "all.html", status=3)
    assert "merged result" in lab.ackclock("merge", "all.json", "10M.json", status=2).stderr
    text = lab.ackclock("merge", ".").stdout
    assert "Slowest pair: 198.18.0.1 to 198.18.0.2" in text and "all.json (already merged)" in text


def test_what_is_left_out_is_named_and_sets_the_status(lab):
    simulate(lab, "good.json", "--link-rate", "10M")
    (lab.directory / "empty.json").touch()
    done = lab.ackclock("merge", "empty.json", "good.json", "-J")
    assert [one["file"] for one in done.json()["ackclock"]["merged"]["left_out"]] == ["empty.json"]
    assert "empty.json" in done.stderr
    assert "typo.json" in lab.ackclock("merge", "good.json", "typo.json", status=1).stdout
    assert "empty.json" in lab.ackclock("merge", "empty.json", "-J", status=1).json()["error"]
    lab.ackclock("merge", status=2)
    lab.ackclock("merge", "good.json", "--junit", "good.json", status=2)
    lab.ackclock("merge", "good.json", "--expect", "p99<1s", status=2)


def test_a_stream_of_events_on_standard_input_is_the_same_test(lab):
    alone = simulate(lab, "a.json", "--link-rate", "10M")
    (lab.directory / "log").write_text(
        lab.ackclock("sim", "-t", 1, "--link-rate", "10M", "--json-stream").stdout)
    with (lab.directory / "log").open() as log:
        result = lab.ackclock("merge", "a.json", "-", "-J", stdin=log).json()
    assert received(result) == received(alone)
    assert result["ackclock"]["merged"]["duplicates"] == 1


def test_files_may_outnumber_the_descriptors(lab):
    result = simulate(lab, "one.json", "--link-rate", "1M")
    del result["ackclock"]
    (lab.directory / "many").mkdir()
    for number in range(300):
        result["start"]["connected"][0]["local_port"] = 1000 + number
        (lab.directory / "many" / f"{number}.json").write_text(json.dumps(result))
    shutil.copy(lab.directory / "many/0.json", lab.directory / "many/copy.json")
    done = lab.run("prlimit", "--nofile=32", ACKCLOCK, "merge", "many", "-J")
    assert received(done.json()) == 300 * received(result)
