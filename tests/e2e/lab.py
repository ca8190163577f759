"""Network namespaces, veths and processes that last as long as one test.

A namespace has no name: a process that waits on a pipe holds it. So tests that run at once never
meet, and nothing is left behind even if pytest is killed. Without root, all of a test's namespaces
lie in one user namespace.

With no device, -c and -s use the kernel's interfaces. So every program that a test starts runs in
a network namespace, and none can reach the machine's own.
"""

import json
import os
import shutil
import signal
import subprocess
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

import pytest

ROOT = Path(__file__).resolve().parents[2]
BUILD = Path(os.environ.get("ACKCLOCK_BUILD", ROOT / "build")).resolve()
ACKCLOCK = BUILD / "ackclock"

# Only a hang should reach it, even on a loaded machine.
TIMEOUT = 60

# A program dies with pytest, and ignores no signal just because pytest does, as under nohup.
LAUNCH = ["setpriv", "--pdeathsig", "KILL", "env", "--default-signal"]

needs_xdp = pytest.mark.skipif(os.geteuid() != 0, reason="only root can load an XDP program")


def wait_until(condition, what, timeout=TIMEOUT):
    """Polls `condition`, and returns its first true value."""
    deadline = time.monotonic() + timeout
    while not (value := condition()):
        if time.monotonic() > deadline:
            pytest.fail(f"waited {timeout} s for {what}")
        time.sleep(0.03)
    return value


def total(stats, counter):
    """A counter's sum over the cores of an `ackclock` object."""
    return sum(core[counter] for core in stats["cores"])


class Process:
    """A program whose output goes to files, so that it never blocks on a pipe."""

    def __init__(self, lab, prefix, command, env=None, **popen):
        self.command = [str(word) for word in command]
        stem = lab.directory / f"{len(lab.processes)}-{Path(self.command[0]).name}"
        self._out, self._err = Path(f"{stem}.out"), Path(f"{stem}.err")
        with self._out.open("wb") as out, self._err.open("wb") as err:
            streams = {"stdin": subprocess.DEVNULL, "stdout": out, "stderr": err}
            self.popen = subprocess.Popen(
                [*LAUNCH, *prefix, *self.command],
                env=lab.environment | (env or {}),
                cwd=lab.directory,
                start_new_session=True,
                **(streams | popen),
            )
        self.pid = self.popen.pid
        lab.processes.append(self)

    @property
    def stdout(self):
        return self._out.read_text(errors="replace")

    @property
    def stderr(self):
        return self._err.read_text(errors="replace")

    @property
    def returncode(self):
        return self.popen.poll()

    def json(self):
        return json.loads(self.stdout)

    def wait(self, status=0, timeout=TIMEOUT):
        """Waits for the end, and checks the exit status unless `status` is None."""
        try:
            self.popen.wait(timeout)
        except subprocess.TimeoutExpired:
            pytest.fail(f"still running after {timeout} s: {self}")
        assert status is None or self.returncode == status, f"expected status {status}: {self}"
        return self

    def wait_until(self, condition, what, timeout=TIMEOUT):
        """As wait_until(), but fails at once if this program ends first."""

        def check():
            ended = self.returncode is not None
            value = condition()
            assert value or not ended, f"ended before {what}: {self}"
            return value

        return wait_until(check, what, timeout)

    def wait_for(self, text, count=1, timeout=TIMEOUT):
        """Waits until `text` has been printed `count` times, on either stream."""
        self.wait_until(
            lambda: (self.stdout + self.stderr).count(text) >= count, repr(text), timeout
        )
        return self

    def signal(self, number):
        self.popen.send_signal(number)
        return self

    def stop(self, status=None):
        """Ctrl-C."""
        return self.signal(signal.SIGINT).wait(status)

    def kill(self):
        """Ends it and its children."""
        if self.returncode is None:
            os.killpg(self.pid, signal.SIGKILL)
            self.popen.wait()

    def __str__(self):
        return (
            f"$ {' '.join(self.command)}\n[status {self.returncode}]\n"
            f"{self.stdout[-2000:]}{self.stderr[-2000:]}"
        )


class Place:
    """Somewhere to run programs. A word of a command may be a number or a path."""

    def __init__(self, lab, prefix):
        self.lab = lab
        self.prefix = prefix

    def start(self, *command, **options):
        """Starts a program. `env` adds to its environment; other options are Popen's."""
        return Process(self.lab, self.prefix, command, **options)

    def run(self, *command, status=0, timeout=TIMEOUT, **options):
        return self.start(*command, **options).wait(status, timeout)

    def start_ackclock(self, *arguments, **options):
        return self.start(ACKCLOCK, *arguments, **options)

    def ackclock(self, *arguments, **options):
        return self.run(ACKCLOCK, *arguments, **options)

    def configure(self, *command, text=None):
        """Runs a set-up command, which must work, and returns its output."""
        done = subprocess.run(
            [*self.prefix, *map(str, command)],
            input=text or "",
            env=self.lab.environment,
            capture_output=True,
            text=True,
            timeout=TIMEOUT,
        )
        assert done.returncode == 0, f"{command}: {done.stderr}"
        return done.stdout


class Namespace(Place):
    """A network namespace with its own mounts, so that /sys shows its devices."""

    def __init__(self, lab, pid):
        user = [] if os.geteuid() == 0 else ["--user", "--preserve-credentials"]
        # Without --root, a test in a chroot would find itself outside it.
        enter = ["nsenter", f"--target={pid}", *user, "--net", "--mount", "--root"]
        super().__init__(lab, [*enter, f"--wdns={lab.directory}"])
        self.pid = pid

    def ip(self, *lines):
        return self.configure("ip", "-batch", "-", text="\n".join(lines) + "\n")

    def sysctl(self, key, value):
        self.configure("tee", "/proc/sys/" + key.replace(".", "/"), text=str(value))

    def listens(self, port):
        """Whether the kernel has a TCP listener on `port`."""
        return bool(self.configure("ss", "-Hltn", f"sport = :{port}").strip())

    def serve(self, port, *command, **options):
        """Starts a server on the kernel's stack, and waits until it listens."""
        server = self.start(*command, **options)
        server.wait_until(lambda: self.listens(port), f"a listener on port {port}")
        return server


@dataclass
class End:
    """One end of a veth. Its addresses are the kernel's only after use_kernel()."""

    ns: Namespace
    name: str
    ip: str
    ip6: str

    def flags(self, ipv6=False, driver="af_packet"):
        """The flags that put ackclock on this end."""
        address = f"{self.ip6}/64" if ipv6 else f"{self.ip}/24"
        return ["--dev", f"{driver}:{self.name}", "--ip", address]

    def start_ackclock(self, *arguments, ipv6=False, **options):
        return self.ns.start_ackclock(*arguments, *self.flags(ipv6), **options)

    def ackclock(self, *arguments, ipv6=False, **options):
        return self.ns.ackclock(*arguments, *self.flags(ipv6), **options)

    def serve_ackclock(self, *arguments, **options):
        """Starts `ackclock -s` on this end, and waits until its workers run."""
        server = self.start_ackclock("-s", *arguments, **options)
        self.ns.lab.wait_running(server)
        return server

    def use_kernel(self, ipv6=False):
        self.ns.ip(f"address add {self.ip}/24 dev {self.name}")
        if ipv6:
            self.ns.sysctl(f"net.ipv6.conf.{self.name}.disable_ipv6", 0)
            self.ns.ip(f"address add {self.ip6}/64 dev {self.name} nodad")

    def offloads_off(self):
        features = [word for name in ("rx", "tx", "tso", "gso", "gro") for word in (name, "off")]
        self.ns.configure("ethtool", "-K", self.name, *features)

    def lose_arriving(self, fraction):
        """Drops that share of what the kernel receives here. A packet socket still sees it all."""
        self._lose("ingress", fraction)

    def lose_leaving(self, fraction):
        """Drops that share of what is sent from here. Turn offloads off to lose single segments."""
        self._lose("egress", fraction)

    def _lose(self, hook, fraction):
        self.ns.configure("nft", "-f", "-", text=f"""
            table netdev loss {{
              chain {hook}_{self.name} {{
                type filter hook {hook} device {self.name} priority 0
                meta l4proto tcp numgen random mod 100000 < {round(fraction * 1e5)} counter drop
              }}
            }}""")

    def lost(self):
        """How many frames those two have dropped in this namespace."""
        items = json.loads(self.ns.configure("nft", "-j", "list", "ruleset"))["nftables"]
        terms = [term for item in items if "rule" in item for term in item["rule"]["expr"]]
        return sum(term["counter"]["packets"] for term in terms if "counter" in term)

    def shape(self, rate, limit="256kb", burst="32kb"):
        """A tbf bottleneck, in tc's units, on what the kernel sends from here."""
        tbf = ["tbf", "rate", rate, "burst", burst, "limit", limit]
        self.ns.configure("tc", "qdisc", "replace", "dev", self.name, "root", *tbf)

    def link(self):
        """The kernel's view: link()["address"], link()["stats64"]["rx"]["packets"]."""
        return json.loads(self.ns.configure("ip", "-j", "-s", "link", "show", self.name))[0]


class Lab(Place):
    """All that one test makes. As a Place, it has the machine's files and only a loopback."""

    def __init__(self):
        super().__init__(self, [])
        # Not pytest's tmp_path, which is too long for the address of a Unix socket.
        self.directory = Path(tempfile.mkdtemp(prefix="ackclock-"))
        self.runtime = self.directory / "run"
        self.runtime.mkdir(mode=0o700)
        self.environment = os.environ | {
            "RUNTIME_DIRECTORY": str(self.runtime),
            "PATH": os.environ["PATH"] + ":/usr/sbin:/sbin",
        }
        self.processes = []
        self._holders = []
        self._veths = 0
        self._root_holder = None
        # Without root, its programs keep the user's own id and have no capability.
        root = os.geteuid() == 0
        user = [] if root else ["--map-current-user", "--keep-caps"]
        holder = self._hold(["unshare", *user, "--net"], "ip link set lo up")
        user = [] if root else ["--user", "--preserve-credentials"]
        self.prefix = ["nsenter", f"--target={holder}", *user, "--net"]

    def start_loop_on_machine(self, *arguments):
        """`loop` uses no interface. Here the caller can reach its --metrics port."""
        return Process(self, [], [ACKCLOCK, "loop", *arguments])

    def namespace(self):
        user = []
        if os.geteuid() != 0:
            if self._root_holder is None:
                self._root_holder = self._hold(["unshare", "--map-root-user"], "true")
            user = ["nsenter", f"--target={self._root_holder}", "-U", "--preserve-credentials"]
        # With IPv6 off, a kernel that has no address sends nothing.
        setup = (
            "mount -t sysfs sysfs /sys && ip link set lo up"
            " && echo 1 >/proc/sys/net/ipv6/conf/default/disable_ipv6"
        )
        return Namespace(self, self._hold([*user, "unshare", "--net", "--mount"], setup))

    def _hold(self, command, setup):
        holder = subprocess.Popen(
            [*command, "sh", "-c", f"{setup} && echo ready && exec cat"],
            env=self.environment,
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
        )
        self._holders.append(holder)
        if (line := holder.stdout.readline().strip()) != "ready":
            pytest.skip(f"cannot make a network namespace here: {line}")
        return holder.pid

    def veth(self, left=None, right=None, *, mtu=1500, queues=1, offloads=True):
        """Joins two namespaces, new ones unless given. Veth N is 198.18.N.0/24, 2001:2:0:N::/64."""
        number = self._veths
        self._veths += 1
        a, b = (
            End(ns or self.namespace(), f"veth{number}{letter}",
                f"198.18.{number}.{host}", f"2001:2:0:{number}::{host}".replace(":0:0::", "::"))
            for ns, letter, host in ((left, "a", 1), (right, "b", 2))
        )
        shape = f"mtu {mtu} numtxqueues {queues} numrxqueues {queues}"
        a.ns.ip(f"link add {a.name} {shape} type veth peer name {b.name} {shape} netns {b.ns.pid}")
        for end in (a, b):
            if not offloads:
                end.offloads_off()
            end.ns.ip(f"link set {end.name} up")
        for end in (a, b):
            wait_until(lambda: end.link()["operstate"] == "UP", f"{end.name} to come up")
        return a, b

    def pair(self, *, ipv6=False, **options):
        """A veth with one end for ackclock and one for Linux: `ours, linux = lab.pair()`."""
        ours, linux = self.veth(**options)
        linux.use_kernel(ipv6)
        return ours, linux

    def control_socket(self, process):
        """Where a running ackclock listens if it was given no --control."""
        return self.runtime / f"ackclock-{process.pid}.sock"

    def answer(self, socket):
        """What `ackclock stats -J` says of a control socket, or None if it fails."""
        asked = self.ackclock("stats", "-J", "--control", socket, status=None)
        self.processes.remove(asked)  # Polling would bury the others in a failure's report.
        return asked.json() if asked.returncode == 0 else None

    def stats(self, process):
        stats = self.answer(self.control_socket(process))
        assert stats, f"`ackclock stats` got no answer from {process}"
        return stats

    def wait_running(self, process):
        """Waits until every worker of an ackclock has made its application, and so listens."""

        def running():
            socket = self.control_socket(process)
            stats = socket.exists() and self.answer(socket)
            return stats and all(core["responding"] for core in stats["cores"])

        process.wait_until(running, "its workers to run")
        return process

    def wait_for_count(self, process, counter, least=1):
        """The first statistics in which a counter's total has reached `least`."""

        def reached():
            stats = self.stats(process)
            return total(stats, counter) >= least and stats

        return process.wait_until(reached, f"{counter} to reach {least}")

    def random_file(self, name, size):
        path = self.directory / name
        path.write_bytes(os.urandom(size))
        return path

    def close(self):
        for process in self.processes:
            process.kill()
        for holder in reversed(self._holders):
            holder.communicate()
        shutil.rmtree(self.directory)
