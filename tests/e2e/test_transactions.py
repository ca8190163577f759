"""--rr and --crr from the command line: in sim, on devices, and against the kernel's TCP."""

import hashlib
import sys

import pytest

from lab import total

# It answers every request but each tenth, which it resets. At its end it prints both counts.
ECHO = """
import socket, struct, sys
size, wanted = int(sys.argv[1]), int(sys.argv[2])
listener = socket.create_server(("", 7000), backlog=128)
answered = resets = 0
while answered + resets < wanted:
    with listener.accept()[0] as peer:
        while request := peer.recv(size, socket.MSG_WAITALL):
            if (answered + resets) % 10 == 4:
                peer.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))
                resets += 1
                break
            peer.sendall(request)
            answered += 1
print(answered, resets)
"""


def simulate(lab, flags):
    return lab.ackclock("sim", "-J", *flags.split()).json()


@pytest.mark.parametrize("flag, latency_us", [("--rr", 20_000), ("--crr", 40_000)])
def test_a_round_trip_of_20_ms_shows_in_each_figure(lab, flag, latency_us):
    result = simulate(lab, f"{flag} --delay 10ms -t 4 -P 2")
    done = result["ackclock"]["transactions"]
    for key in ("min", "p50", "p999", "max"):
        assert done["latency_us"][key] == pytest.approx(latency_us, rel=0.01)
    assert done["per_second"] == pytest.approx(2e6 / latency_us, rel=0.01)
    assert sum(done["histogram_ns"].values()) == done["count"]
    assert sum(i["ackclock"]["transactions"]["count"] for i in result["intervals"]) == done["count"]


@pytest.mark.parametrize("flags, limit", [
    ("--rr -P 8", "round-trip"),
    ("-b 100 --crr -P 8", "rate-limit"),
    ("--rr -b 100", "round-trip"),
    ("--crr -P 8 --loss 3%", "loss"),
    ("--rr=1,100K -P 8 --link-rate 20M", "link"),
    ("--crr=1,1M", "unknown"),
    ("--crr -P 64 --set host.max_flows=8", "failures"),
])
def test_the_verdict_is_one_for_transactions(lab, flags, limit):
    assert simulate(lab, f"{flags} -t 5")["ackclock"]["limited_by"] == limit


@pytest.mark.parametrize("flags, reason", [
    ("--rr --crr", "exclude each other"),
    ("--rr=0", "at least 1 byte"),
    ("--rr=1,2,3", "--rr"),
    ("--rr 64", "equals sign"),
    ("--crr -R", "exclude -R"),
    ("--crr --cport 5000", "--cport"),
    ("--rr -b 10/5", "BURST"),
    ("--set test.rounds=true", "needs --rr or --crr"),
    ("--rr -b 10 --set test.rounds=true", "excludes -b"),
])
def test_what_makes_no_sense_is_refused(lab, flags, reason):
    assert reason in lab.ackclock("sim", *flags.split(), status=2).stderr


@pytest.mark.parametrize("flag", ["--rr", "--crr"])
def test_the_counts_are_those_of_an_echo_server_on_linux(lab, flag):
    ours, linux = lab.pair()
    echo = linux.ns.serve(7000, sys.executable, "-c", ECHO, 3000, 200)
    client = ours.ackclock("-c", linux.ip, "-p", 7000, "--raw", f"{flag}=3000", "-k", 200,
                           "--verify", "-J")
    done = client.json()["ackclock"]["transactions"]
    assert echo.wait().stdout.split() == [str(done["count"]), str(done["failed"])] == ["180", "20"]
    assert done["failures"]["reset"] == 20


def test_iperf3_is_told_apart(lab):
    ours, linux = lab.pair()
    linux.ns.serve(5201, "iperf3", "-s", "-1")
    assert "is iperf3" in ours.ackclock("-c", linux.ip, "--rr", status=1).stderr


def test_two_ackclocks_go_round_all_the_ports(lab):
    link = ["--dev", f"memif:{lab.directory / 'link'}"]
    server = lab.wait_running(lab.start_ackclock("-s", "-1", "-J", *link, "--ip", "198.18.0.2/24"))
    client = lab.ackclock("-c", "198.18.0.2", "--crr", "-P", 64, "-k", 70_000, "-J", *link,
                          "--ip", "198.18.0.1/24")
    for end in (client, server.wait()):
        done = end.json()["ackclock"]["transactions"]
        assert (done["count"], done["failed"]) == (70_000, 0)
    assert total(server.json()["ackclock"], "transactions_answered") == 70_000


def test_a_server_under_crr_keeps_its_bounds_and_serves_iperf3(lab):
    ours, linux = lab.pair()
    server = ours.serve_ackclock("--set", "host.max_time_wait=500")
    client = linux.ns.start_ackclock("-c", ours.ip, "--crr", "-P", 16, "-t", 0, "-J", "--dev",
                                     f"af_packet:{linux.name}", "--ip", "198.18.0.3/24")
    lab.wait_for_count(server, "transactions_answered", 2000)
    linux.ns.run("iperf3", "-c", ours.ip, "-n", "1M")
    stats = lab.stats(server)
    assert total(stats, "flows_time_wait") == 500
    assert total(stats, "flows") < 600
    assert client.stop().json()["ackclock"]["transactions"]["count"] > 1900


def test_a_server_with_a_key_answers_only_its_user(lab):
    lab.run("openssl", "genrsa", "-out", "private.pem", 2048)
    lab.run("openssl", "pkey", "-in", "private.pem", "-pubout", "-out", "public.pem")
    (lab.directory / "users").write_text(f"ada,{hashlib.sha256(b'{ada}secret').hexdigest()}\n")
    near, far = lab.veth()
    server = far.serve_ackclock("--rsa-private-key-path", "private.pem",
                                "--authorized-users-path", "users")
    test = ["-c", far.ip, "--crr", "-k", 10]
    assert "authentication" in near.ackclock(*test, status=1).stderr
    assert total(lab.stats(server), "transactions_answered") == 0
    near.ackclock(*test, "--username", "ada", "--rsa-public-key-path", "public.pem",
                  env={"IPERF3_PASSWORD": "secret"})
    lab.wait_for_count(server, "transactions_answered", 10)


def test_stats_top_and_metrics_show_transactions(lab):
    loop = lab.start_ackclock("loop", "--rr", "-t", 0, "-b", 1000, "--metrics", 9464)
    stats = lab.wait_for_count(lab.wait_running(loop), "transactions", 10)
    assert stats["transactions"]["latency_us"]["p50"] > 0
    lab.start_ackclock("top", "-i", 0.1).wait_for("failed 0/s, p50")
    metrics = lab.run("curl", "--silent", "--noproxy", "*", "http://127.0.0.1:9464/metrics").stdout
    assert 'ackclock_transaction_latency_seconds_bucket{le="+Inf"}' in metrics
    lab.configure("promtool", "check", "metrics", text=metrics)


def test_a_port_that_is_still_in_time_wait_is_used_again_with_no_delay(lab):
    stats = simulate(lab, "--crr -P 64 -k 70000 --set host.max_time_wait=70000")["ackclock"]
    assert (stats["transactions"]["count"], total(stats, "state_shed")) == (70_000, 0)
    assert stats["transactions"]["latency_us"]["max"] < 41_000
