"""The program as a user meets it: help, exit statuses, signals and configuration files."""

import os
import re
import signal
import tomllib

import pytest

from lab import ACKCLOCK, BUILD, ROOT, wait_until

CONFIG = ROOT / "config"


def settings(lab, *arguments):
    return tomllib.loads(lab.ackclock(*arguments, "--print-config").stdout)


def test_no_program_of_a_test_runs_in_the_machines_network(lab):
    for place in (lab, lab.namespace()):
        own = place.run("readlink", "/proc/self/ns/net").stdout.strip()
        assert own != os.readlink("/proc/self/ns/net")
        assert [link["ifname"] for link in place.run("ip", "-j", "link", "show", "up").json()] == [
            "lo"
        ]


def test_the_reference_page_is_current(lab):
    current = lab.run(BUILD / "src/tool/cli/generate", "reference").stdout
    renew = "run `build/src/tool/cli/generate reference > docs/reference.md`"
    assert (ROOT / "docs/reference.md").read_text() == current, renew


def test_help_goes_to_standard_output_and_suits_the_command(lab):
    whole = lab.ackclock("--help")
    assert whole.stderr == "" and "--dev SPEC" in whole.stdout and "--sweep" in whole.stdout
    sim = lab.ackclock("sim", "--help").stdout
    assert "--sweep" in sim and "--dev" not in sim
    assert lab.ackclock("help", "sim").stdout == sim
    assert re.fullmatch(r"ackclock \d+\.\d+\.\d+\n", lab.ackclock("-v").stdout)


def test_with_no_command_it_says_where_to_start(lab):
    bare = lab.ackclock(status=2)
    assert bare.stdout == "" and "Try `ackclock loop`" in bare.stderr


def test_every_flag_of_iperf3_is_taken_or_refused_by_name(lab):
    flags = set(re.findall(r"^  (?:-\w, )?(--[a-z][\w-]+)", lab.run("iperf3", "-h").stdout, re.M))
    assert len(flags) > 40
    for flag in sorted(flags):
        answer = lab.ackclock(flag, "1", "--print-config", status=None)
        assert "there is no flag" not in answer.stderr


@pytest.mark.parametrize("arguments, status, cause", [
    ("loop -u", 2, "--udp is not supported"),
    ("loop --nonsense", 2, "there is no flag"),
    ("sim -t 1 -n 1M", 2, "-n"),
    ("sim --config absent.toml", 2, "absent.toml"),
    ("-c 198.18.0.2", 1, "no route to 198.18.0.2"),
    ("-c 198.18.0.2 --ip 198.18.0.1/24", 2, "--dev"),
    ("-s --set device.shared=false", 2, "--dev"),
    ("-c 198.18.0.2:5201 --dev af_packet:veth0 --ip 198.18.0.1/24", 2, "-p"),
    ("stats --flows many", 2, "--flows"),
    ("-s --dev af_packet:veth0", 2, "--ip"),
    ("-s --dev af_packet:absent0 --ip 198.18.0.1/24", 1, "absent0"),
    ("sim --trace absent/trace.jsonl", 1, "absent/trace.jsonl"),
    ("sim --logfile absent/log", 1, "absent/log"),
    ("sim -n 1M --loss 100%", 1, "198.18.0.2"),
    ("stats --control absent.sock", 1, "absent.sock"),
])
def test_a_failure_has_its_status_and_with_json_is_one_document(lab, arguments, status, cause):
    place = lab.namespace()
    text = place.ackclock(*arguments.split(), status=status)
    assert cause in text.stderr
    assert cause in place.ackclock(*arguments.split(), "-J", status=status).json()["error"]


def test_output_that_cannot_be_written_is_a_failure(lab):
    with open("/dev/full", "wb") as full:
        for arguments in (["--help"], ["sim", "--print-config"], ["sim", "-n", "1M", "-J"]):
            assert "write" in lab.ackclock(*arguments, stdout=full, status=1).stderr


@pytest.mark.parametrize("mode, number", [
    ("loop", signal.SIGINT), ("loop", signal.SIGHUP), ("sim", signal.SIGTERM),
])
def test_a_signal_gives_the_results_so_far(lab, mode, number):
    socket = lab.directory / "control.sock"
    test = lab.start_ackclock(mode, "-t", 0, "-b", "10M", "-i", 60, "-J", "--control", socket)
    wait_until(lambda: (stats := lab.answer(socket)) and stats["cores"][0]["tx_payload_bytes"],
               "data to flow")
    result = test.signal(number).wait(1).json()
    assert result["end"]["sum_sent"]["bytes"] > 0 and "interrupt" in result["error"]
    assert not socket.exists()


def test_a_flag_beats_set_which_beats_the_file_which_beats_the_profile(lab):
    (lab.directory / "a.toml").write_text(
        '[tcp]\nwindow = "1M"\nmin_rto = "400ms"\ninitial_window = 3\n'
    )
    tcp = settings(lab, "sim", "-w", "3M", "--set", "tcp.window=2M", "--set", "tcp.min_rto=500ms",
                   "--config", "a.toml", "--profile", "rfc2581")["tcp"]
    assert [str(tcp[key]) for key in ("window", "min_rto", "initial_window", "recovery")] == [
        "3MiB", "500ms", "3", "reno"
    ]


def test_a_later_source_replaces_how_the_test_ends(lab):
    def ending(*arguments):
        test = settings(lab, "sim", "--config", CONFIG / "loop.toml", *arguments)["test"]
        return test["time"], test["bytes"]

    (lab.directory / "a.toml").write_text('test.bytes = "2M"')
    assert ending("--set", "test.bytes=0") == ("5s", "0")
    assert ending("--set", "test.bytes=1M") == ("auto", "1MiB")
    assert ending("--config", "a.toml") == ("auto", "2MiB")
    assert ending("--config", "a.toml", "-t", 1) == ("1s", "0")


def test_a_file_may_be_a_pipe_and_an_empty_one_draws_a_warning(lab):
    script = '"$0" -s --config <(echo test.port = 99) --config /dev/null --print-config'
    done = lab.run("bash", "-c", script, ACKCLOCK)
    assert tomllib.loads(done.stdout)["test"]["port"] == 99
    assert done.stderr == "ackclock: warning: the configuration '/dev/null' sets nothing\n"


def test_the_simulator_is_more_patient_unless_told(lab):
    def timeouts(*arguments):
        tcp = settings(lab, *arguments)["tcp"]
        return tcp["connect_timeout"], tcp["user_timeout"]

    assert timeouts("loop") == ("10s", "10s")
    assert timeouts("sim") == ("900s", "900s")
    assert timeouts("sim", "--connect-timeout", 500) == ("500ms", "900s")


def test_printed_settings_give_the_same_run(lab):
    flags = "-n 2M -P 2 -R --profile rfc2582 --loss 1% --delay 30ms --seed 7 -J".split()
    (lab.directory / "a.toml").write_text(lab.ackclock("sim", *flags, "--print-config").stdout)
    assert lab.ackclock("sim", "--config", "a.toml").stdout == lab.ackclock("sim", *flags).stdout


@pytest.mark.parametrize("example", sorted(path.name for path in CONFIG.glob("*.toml")))
def test_an_example_loads(lab, example):
    assert settings(lab, "-s", "--config", CONFIG / example) != settings(lab, "-s")


def test_dpdk_does_not_read_on_from_the_last_flag(lab):
    """With these, glibc overwrites freed memory, such as the words that getopt() read."""
    scribble = {"GLIBC_TUNABLES": "glibc.malloc.tcache_count=0:glibc.malloc.perturb=120"}
    result = lab.ackclock("loop", "-n", "1M", "-J", env=scribble).json()
    assert result["end"]["sum_received"]["bytes"] == 1 << 20


def test_the_loop_example_runs(lab):
    result = lab.ackclock("loop", "--config", CONFIG / "loop.toml", "-n", "4M", "-J").json()
    assert result["ackclock"]["verify"] == {"bytes": 4 << 20, "errors": 0}
    assert len(result["end"]["streams"]) == 2


def test_the_ci_example_runs_against_iperf3(lab):
    ours, linux = lab.pair()
    ours.ns.ip(f"link property add dev {ours.name} altname veth0")
    server = linux.ns.serve(5201, "iperf3", "-s", "-1")
    config = CONFIG / "af-packet-ci.toml"
    result = ours.ns.ackclock("-c", linux.ip, "--config", config, "-n", "4M", "-J").json()
    assert result["end"]["sum_sent"]["bytes"] == 4 << 20
    server.wait()


def test_more_streams_than_one_address_has_ports(lab):
    result = lab.ackclock("sim", "-P", 70000, "-n", 70000 * 100, "--link-rate", "100G", "-J").json()
    assert result["end"]["sum_received"]["bytes"] == 70000 * 100
