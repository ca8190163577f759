"""ackclock in iperf3's place: authentication, the link, -D and -I, and a site's defaults.

IPERF3 names another iperf3 to try.
"""

import hashlib
import json
import os
import pty
import re
import signal
import subprocess
import termios
import tomllib

import pytest

from lab import ACKCLOCK, wait_until

IPERF3 = os.environ.get("IPERF3", "iperf3")
PASSWORD = "%s{o'pen}\"se$ame\\"
SMALL = ["-n", "256K"]


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    """The flags of a server with a key, and of its one user."""
    folder = tmp_path_factory.mktemp("keys")
    private, public, users = (folder / name for name in ("private.pem", "public.pem", "users"))
    subprocess.run(["openssl", "genrsa", "-traditional", "-out", private, "2048"], check=True)
    subprocess.run(["openssl", "pkey", "-in", private, "-pubout", "-out", public], check=True)
    users.write_text(f"ada,{hashlib.sha256(('{ada}' + PASSWORD).encode()).hexdigest()}\n")
    return (
        ["--rsa-private-key-path", private, "--authorized-users-path", users],
        ["--username", "ada", "--rsa-public-key-path", public],
    )


def padding_of_iperf3(lab):
    minor = int(lab.run(IPERF3, "--version").stdout.split()[1].split(".")[1])
    return ["--use-pkcs1-padding"] if minor < 17 else []


def password(text=PASSWORD):
    return {"env": {"IPERF3_PASSWORD": text}}


def link_on(lab, end):
    """A link named iperf3, and the environment in which a site has given it a device."""
    link = lab.directory / "iperf3"
    if not link.exists():
        link.symlink_to(ACKCLOCK)
    site = lab.directory / end.name
    site.mkdir()
    (site / "defaults.toml").write_text(
        f'device.spec = "af_packet:{end.name}"\nnet.address = "{end.ip}/24"\n'
    )
    return link, {"ACKCLOCK_DEFAULTS_PATH": str(site)}


def test_a_server_with_a_key_admits_only_its_user(lab, keys):
    serving, user = keys
    ours, linux = lab.pair()
    server = ours.serve_ackclock("-1", "-V", *serving, *padding_of_iperf3(lab))
    client = [IPERF3, "-c", ours.ip, *SMALL]
    for refused in (
        linux.ns.run(*client, *user, **password("guess"), status=1),
        linux.ns.run(*client, status=1),
    ):
        assert "authorization failed" in refused.stderr
    assert PASSWORD not in json.dumps(lab.stats(server))
    linux.ns.run(*client, *user, **password())
    log = server.wait().stdout + server.stderr
    assert "the password of 'ada' is wrong" in log and "it sent no token" in log
    assert PASSWORD not in log and "guess" not in log


def test_a_client_logs_in_to_iperf3(lab, keys):
    serving, user = keys
    ours, linux = lab.pair()
    client = ["-c", linux.ip, *SMALL, "-J", "-V", *user, *padding_of_iperf3(lab)]
    server = linux.ns.serve(5201, IPERF3, "-s", "--forceflush", *serving)
    refused = ours.ackclock(*client, **password("guess"), status=1)
    assert "authentication failed" in refused.json()["error"]
    server.wait_for("Server listening", 2)

    keyboard, terminal = pty.openpty()
    typed = ours.ns.start("setsid", "--ctty", "--wait", ACKCLOCK, *client, *ours.flags(),
                          stdin=terminal)
    typed.wait_until(lambda: not termios.tcgetattr(terminal)[3] & termios.ECHO, "the prompt")
    os.write(keyboard, PASSWORD.encode() + b"\n")
    assert typed.wait().json()["end"]["sum_sent"]["bytes"] == 256 << 10
    shown = os.read(keyboard, 99).decode()
    assert shown.startswith("Password") and PASSWORD not in shown + typed.stdout + typed.stderr
    os.close(keyboard)
    os.close(terminal)


def test_the_links_version_is_iperf3s_and_names_ackclock(lab):
    (lab.directory / "iperf3").symlink_to(ACKCLOCK)
    text = lab.run("./iperf3", "--version").stdout
    assert re.match(r"iperf 3\.21 \(ackclock \d+\.\d+\.\d+\)\n", text)
    assert lab.run("./iperf3", "-h").stdout
    unknown = lab.run("./iperf3", "-c", "198.18.0.2", "--multipath", status=1)
    assert re.fullmatch(r"iperf3: error - there is no flag .* \(ackclock\)\n", unknown.stderr)


def test_the_links_errors_begin_with_iperf3s_words(lab):
    ours, linux = lab.pair()
    link, site = link_on(lab, ours)
    failed = ours.ns.run(link, "-J", "-c", linux.ip, env=site, status=1)
    assert failed.json()["error"].startswith("unable to connect to server: Connection refused (ack")
    assert "\niperf3: error - unable to connect to server" in failed.stderr


def test_a_scheduler_runs_both_ends_with_a_key(lab, keys):
    """As pScheduler does when the other host has an old iperf3."""
    serving, user = keys
    near, far = lab.veth()
    link, far_site = link_on(lab, far)
    link, near_site = link_on(lab, near)
    server = far.ns.start(link, "--use-pkcs1-padding", "-s", "-1", "--idle-timeout", 30, "--json",
                          "-p", 5301, "-B", far.ip, "-4", *serving, env=far_site)
    lab.wait_running(server)
    client = near.ns.run(
        link, "--use-pkcs1-padding", "-p", 5301, "-4", "-B", near.ip, "-c", far.ip, "-t", 1,
        "--json", "-i", 1, "-P", 2, "-w", 262144, "-M", 1200, "-b", 20_000_000, "--fq-rate",
        30_000_000, "-S", 32, "-C", "cubic", "-Z", *user, env=near_site | password()["env"],
    ).json()
    span = {"start", "end", "bytes", "bits_per_second"}
    for document in (client, server.wait().json()):
        assert "error" not in document and document["start"]["system_info"]
        assert span | {"omitted"} <= document["intervals"][0]["sum"].keys()
        assert span | {"retransmits"} <= document["end"]["sum_sent"].keys()
        assert document["end"]["sum_received"]["bits_per_second"] > 0
    assert {"socket", "snd_cwnd", "rtt"} <= client["intervals"][0]["streams"][1].keys()
    assert {"socket", "mean_rtt"} <= client["end"]["streams"][1]["sender"].keys()


def test_the_command_lines_of_other_programs(lab):
    ours, linux = lab.pair()
    link, site = link_on(lab, ours)
    server = linux.ns.serve(5301, IPERF3, "-s", "-p", 5301, "--forceflush")
    shapes = {
        "iperf3_exporter": f"-J -t 0.3 -c {linux.ip} -p 5301 -B {ours.ip} -R -b 10M/4",
        "k8s-netperf": f"-J -P 2 -c {linux.ip} -t 0.3 -l 1024 -p 5301 --logfile=result",
        "LNST": f"-c {linux.ip} -b 0/1000 -J -t 0.3 -M 1400 -l 16384 -P 2 -p 5301 --cport 12000",
        "iperf3_plotter": f"-c {linux.ip} -p 5301 -J -i 0.1 -t 0.3 -P 2 -C reno",
    }
    for turn, (program, words) in enumerate(shapes.items()):
        server.wait_for("Server listening", turn + 1)
        done = ours.ns.run(link, *words.split(), env=site)
        document = json.loads(done.stdout or (lab.directory / "result").read_text())
        start, end = document["start"], document["end"]
        assert start["test_start"]["protocol"] == "TCP" and start["test_start"]["duration"], program
        assert start["timestamp"]["timesecs"] and "host_total" in end["cpu_utilization_percent"]
        assert {"seconds", "bytes", "bits_per_second", "retransmits"} <= end["sum_sent"].keys()
        assert end["sum_received"]["bits_per_second"] > 0, program
        sockets = [stream["socket"] for stream in start["connected"]]
        assert [stream["sender"]["socket"] for stream in end["streams"]] == sockets
        for interval in document["intervals"]:
            assert [stream["socket"] for stream in interval["streams"]] == sockets
            for stream in interval["streams"]:
                assert stream["seconds"] > 0
                assert "-R" in words or {"snd_cwnd", "rtt", "rttvar", "pmtu"} <= stream.keys()


def test_a_daemon_listens_when_its_parent_ends_and_keeps_a_pid_file(lab):
    ours, linux = lab.pair()
    pid_file = lab.directory / "pid"
    assert "absent0" in ours.ns.ackclock(
        "-sD", "-I", pid_file, "--dev", "af_packet:absent0", "--ip", "198.18.0.1/24", status=1
    ).stderr
    assert not pid_file.exists()

    # It leaves the test's process group, so the timeout is what ends it if the test fails.
    ours.ackclock("-sD1", "-I", pid_file, "--idle-timeout", 20, "--logfile", "log")
    pid = int(pid_file.read_text())
    try:
        assert os.getsid(pid) == pid
        assert f"as process {pid}" in ours.ackclock("-sD", "-I", pid_file, status=1).stderr
        linux.ns.run(IPERF3, "-c", ours.ip, *SMALL)
        wait_until(lambda: not pid_file.exists(), "the daemon to end")
    finally:
        if pid_file.exists():
            os.kill(pid, signal.SIGKILL)
    assert "receiver" in (lab.directory / "log").read_text()

    pid_file.write_text("notes")
    assert "something else" in ours.ackclock("-s", "-I", pid_file, status=1).stderr
    assert pid_file.read_text() == "notes"


def test_a_one_off_server_that_nobody_calls_ends_well(lab):
    ours, _ = lab.pair()
    idle = ours.ackclock("-s", "-1", "-J", "--idle-timeout", 0.1)
    assert idle.stdout == "" and "no client came within 100ms" in idle.stderr


def test_the_flow_label_and_the_payload_are_on_the_wire_in_both_roles(lab):
    ours, linux = lab.pair(ipv6=True, offloads=False)
    shaped = ["-6", "-L", "0xabcde", "-S", 32, "--repeating-payload", "-n", "128K"]

    def sent(capture):
        chosen = f"src host {ours.ip6} and greater 1000"
        return lab.run("tcpdump", "-nvA", "-c", 1, "-r", capture, chosen).stdout

    linux.ns.serve(5201, IPERF3, "-s", "-1")
    ours.ackclock("-c", linux.ip6, *shaped, "--pcap", "client.pcap", ipv6=True)
    server = ours.serve_ackclock("-1", "--pcap", "server.pcap", ipv6=True)
    linux.ns.run(IPERF3, "-c", ours.ip6, "-R", *shaped)
    server.wait()
    for packet in (sent("client.pcap"), sent("server.pcap")):
        assert "class 0x20, flowlabel 0xabcde" in packet and "0123456789" * 90 in packet
    assert "add -6" in ours.ackclock("-c", linux.ip, "-L", 5, status=2).stderr


def test_each_source_of_settings_beats_the_one_before_and_is_named(lab):
    keys = ["test.title", "test.extra_data", "test.file", "output.logfile", "record.pcap"]
    sources = ["site/defaults.toml", "home/.config/ackclock/defaults.toml", "named", "given"]
    for rank, name in enumerate(sources):
        path = lab.directory / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text("".join(f'{key} = "{name}"\n' for key in keys[rank:]))
    (lab.directory / "site/server.toml").write_text("test.port = 99")

    # This /etc is the namespace's own.
    place = lab.namespace()
    place.configure("sh", "-c", "mount -t tmpfs tmpfs /etc && cp -r site /etc/ackclock")
    done = place.run(
        "env", "-u", "ACKCLOCK_DEFAULTS_PATH", ACKCLOCK, "-c", "host", "--pcap", "flag", "-V",
        "--config", "given", "--print-config",
        env={"HOME": str(lab.directory / "home"), "XDG_CONFIG_HOME": "",
             "ACKCLOCK_CONFIG": "named"},
    )
    settings = tomllib.loads(done.stdout)
    assert [settings[key.split(".")[0]][key.split(".")[1]] for key in keys] == [*sources, "flag"]
    assert settings["test"]["port"] == 5201
    origins = dict(re.findall(r"^ackclock: (\S+) = .*, from (.*)$", done.stderr, re.M))
    assert [origins[key] for key in keys] == [
        "/etc/ackclock/defaults.toml", str(lab.directory / sources[1]), "named (ACKCLOCK_CONFIG)",
        "given (--config)", "--pcap",
    ]


def test_a_sites_device_does_not_reach_a_run_in_one_process(lab):
    (lab.directory / "defaults.toml").write_text(
        'tcp.window = "64K"\ntest.time = "1h"\n[device]\nspec = "0000:3b:00.0"\ncores = [900]\n'
        '[net]\naddress = "198.19.0.1/24"\nmtu = 9000\n'
    )
    site = {"ACKCLOCK_DEFAULTS_PATH": str(lab.directory)}
    assert (lab.ackclock("sim", "-n", "1M", "-J", env=site).stdout
            == lab.ackclock("sim", "-n", "1M", "-J", "-w", "64K").stdout)


def test_a_mistake_in_the_defaults_names_its_file_and_spares_the_help(lab):
    (lab.directory / "defaults.toml").write_text("# A comment\ntcp.windw = 1")
    site = {"ACKCLOCK_DEFAULTS_PATH": f"absent:{lab.directory}"}
    assert "/defaults.toml:2: there is no setting" in lab.ackclock("sim", env=site, status=2).stderr
    assert lab.ackclock("--help", env=site).stdout and lab.ackclock("-v", env=site).stdout
    missing = lab.ackclock("sim", "-J", env={"ACKCLOCK_CONFIG": "absent"}, status=2)
    assert missing.json()["error"].startswith("ACKCLOCK_CONFIG: cannot read")
