"""Hosts in namespaces, which a controller in another reaches over real SSH.

Each host has a port on the switch, a bridge with a tbf on every port, and another on the
controller's own bridge. It has its own process ids, /run and home, and all else of the machine's.
"""

import json
import os
import signal
import threading
import time
from pathlib import Path

from lab import ACKCLOCK, ROOT, End, Lab, wait_until

ANSIBLE = ROOT / "ansible"
COLLECTION = ANSIBLE / "collections/ansible_collections/ackclock/fabric"
PORT_RATE = 10e6
HEADERS = 14 + 20 + 32  # Ethernet, IPv4, and TCP with timestamps.
PLAY_TIMEOUT = 150
USER_ID = 54321  # Of a login that has sudo.

# Run as process 1 of a host, in its own mounts. Nothing here reaches the machine's files.
BOOT = """
mount -t tmpfs tmpfs /run
mount -t tmpfs tmpfs /dev/shm
mkdir /run/sshd
for folder in $OVERLAYS; do
  mkdir -p /run/upper$folder /run/work$folder
  mount -t overlay -o lowerdir=$folder,upperdir=/run/upper$folder,workdir=/run/work$folder \
    overlay $folder
done
for file in passwd shadow sudoers; do mount --bind "$0/$file" /etc/$file; done
exec $WRAPPER /usr/sbin/sshd -D -e -f "$0/sshd_config"
"""


def clock_ahead(seconds):
    """The environment of a host whose clock is wrong."""
    library = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"))
    # faketime(1), as process 1, keeps these. The library's own would go with the first process.
    shared = '"/faketime_sem_1 /faketime_shm_1"'
    return {"LD_PRELOAD": library, "FAKETIME": f"{seconds:+}", "FAKETIME_SHARED": shared}


def processes_in(namespace):
    """The command lines of those in its network, by process id."""
    network = os.readlink(f"/proc/{namespace.pid}/ns/net")
    found = {}
    for entry in Path("/proc").glob("[0-9]*"):
        try:
            if os.readlink(entry / "ns/net") == network and int(entry.name) != namespace.pid:
                found[int(entry.name)] = (entry / "cmdline").read_text().split("\0")[:-1]
        except OSError:
            pass
    return {pid: words for pid, words in found.items() if words}


def kill_all_in(namespace):
    for pid in processes_in(namespace):
        try:
            os.kill(pid, signal.SIGKILL)
        except ProcessLookupError:
            pass


class Host:
    def __init__(self, fabric, name, shared=False, environment=None, overlays="", **variables):
        number = len(fabric.hosts) + 1
        self.fabric, self.name = fabric, name
        self.ns = fabric.lab.namespace()
        self.ip, self.login = f"198.18.0.{number}", f"198.19.0.{number}"
        self.port = End(fabric.switch, f"port{number}", None, None)
        self.uplink = f"login{number}"
        self.home = fabric.lab.directory / f"home{number}"
        self.variables = {"ansible_host": self.login, "ackclock_address": f"{self.ip}/24"}
        if not shared:
            self.variables["ackclock_device"] = "af_packet:data"
        self.variables |= variables
        self._wire(shared)
        self._boot(environment or {}, overlays)

    def _wire(self, shared):
        for place, near, far in (
            (self.fabric.switch, self.port.name, "data"),
            (self.fabric.controller, self.uplink, "login"),
        ):
            place.ip(
                f"link add name {near} type veth peer name {far} netns {self.ns.pid}",
                f"link set dev {near} master br0 up",
            )
        # The switch then counts each segment as a frame of its own.
        data = End(self.ns, "data", self.ip, None)
        data.offloads_off()
        self.port.shape(f"{PORT_RATE:.0f}bit", limit="48kb", burst="6kb")
        self.ns.ip(
            f"address add {self.login}/24 dev login", "link set login up", "link set data up"
        )
        if shared:
            data.use_kernel()

    def _boot(self, environment, overlays):
        self.home.mkdir()
        (self.home / "user").mkdir()
        os.chown(self.home / "user", USER_ID, USER_ID)
        (self.home / "passwd").write_text(
            f"root:x:0:0::{self.home}:/bin/sh\n"
            f"user:x:{USER_ID}:{USER_ID}::{self.home}/user:/bin/sh\n"
            + Path("/etc/passwd").read_text().partition("\n")[2]
        )
        (self.home / "shadow").write_text("root:*:1::::::\nuser:*:1::::::\n")
        (self.home / "sudoers").write_text("Defaults !fqdn, use_pty\nuser ALL=NOPASSWD: ALL\n")
        keys = self.fabric.lab.directory
        settings = " ".join(f"{name}={value}" for name, value in environment.items())
        (self.home / "sshd_config").write_text(f"""
            HostKey {keys}/host_key
            AuthorizedKeysFile {keys}/user_key.pub
            ListenAddress {self.login}
            PidFile none
            StrictModes no
            PasswordAuthentication no
            Subsystem sftp internal-sftp
            SetEnv LANG=C.UTF-8 {settings}
        """)
        own = ["unshare", "--pid", "--fork", "--kill-child", "--mount-proc"]
        wrapper = "faketime -f +0 env -u LD_PRELOAD" if "FAKETIME" in environment else ""
        self.sshd = self.ns.serve(22, *own, "sh", "-euc", BOOT, self.home,
                                  env={"OVERLAYS": overlays, "WRAPPER": wrapper})

    def run(self, *command):
        """Runs a command among its own files, and returns the output."""
        mounts = f"--mount=/proc/{self.sshd.pid}/ns/mnt"
        return self.ns.configure("nsenter", mounts, *command)

    def processes(self):
        """All but sshd's."""
        ours = ("sshd", "unshare", "faketime")
        found = processes_in(self.ns)
        return {pid: words for pid, words in found.items() if not words[0].startswith(ours)}

    def endpoint(self):
        """The process id of the ackclock that runs the test, if there is one."""
        for pid, words in self.processes().items():
            if words[0] != "timeout" and any(word.startswith("--interval=") for word in words):
                return pid

    def lose_power(self):
        """It says no goodbye, on either network."""
        self.fabric.controller.ip(f"link set dev {self.uplink} down")
        self.port.ns.ip(f"link set dev {self.port.name} down")
        kill_all_in(self.ns)

    def folders(self):
        return list(self.home.glob(".ansible/ackclock/*"))


class Run:
    """What the playbook stored."""

    def __init__(self, folder):
        self.folder = folder.resolve()
        self.summary = json.loads((folder / "summary.json").read_text())
        self.failed_at = {
            name: failure["step"] for name, failure in self.summary.get("failed_hosts", {}).items()
        }

    @property
    def result(self):
        return json.loads((self.folder / "merged.json").read_text())

    @property
    def rates(self):
        """The merged rate of each pair, by the hosts' names."""
        names = {host["address"]: name for name, host in self.summary["hosts"].items()}
        pairs = self.result["ackclock"]["merged"]["pairs"]
        rates = {(names[p["sender"]], names[p["receiver"]]): p["bits_per_second"] for p in pairs}
        assert len(rates) == len(pairs)
        return rates


class Counters:
    """Samples the payload that the switch has sent out of each port: its bytes less the headers."""

    def __init__(self, switch):
        self._file = Path(f"/proc/{switch.pid}/net/dev")
        self._samples = []
        self._closing = threading.Event()
        self._thread = threading.Thread(target=self._sample)
        self._thread.start()

    def _sample(self):
        while not self._closing.wait(0.01):
            rows = [line.replace(":", " ").split() for line in self._file.read_text().splitlines()]
            ports = [row for row in rows if row[0].startswith("port")]
            payload = {row[0]: int(row[9]) - HEADERS * int(row[10]) for row in ports}
            self._samples.append((time.time(), payload))

    def rate(self, host, begin, end):
        """In bits a second, between the samples that are nearest to those times."""
        (t0, before), (t1, after) = (
            min(self._samples, key=lambda sample: abs(sample[0] - at)) for at in (begin, end)
        )
        return 8 * (after[host.port.name] - before[host.port.name]) / (t1 - t0)

    def data_began(self, host):
        """When its port had carried more than control messages, if it has."""
        for at, payload in self._samples:
            if payload.get(host.port.name, 0) > 12_000:
                return at

    def close(self):
        self._closing.set()
        self._thread.join()


class Fabric:
    def __init__(self):
        self.lab = Lab()
        self.hosts, self.plays = [], []
        self.switch, self.controller = self.lab.namespace(), self.lab.namespace()
        for place in (self.switch, self.controller):
            place.ip("link add name br0 up type bridge")
        self.controller.ip("address add 198.19.0.254/24 dev br0")
        folder = self.lab.directory
        folder.chmod(0o711)
        for key in ("host_key", "user_key"):
            self.lab.configure("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", folder / key)
        (folder / "known_hosts").write_text("* " + (folder / "host_key.pub").read_text())
        (folder / "ansible.cfg").touch()
        self.results = folder / "ackclock-results"
        self.environment = {
            "HOME": str(folder),
            "ANSIBLE_DISPLAY_SKIPPED_HOSTS": "false",
            "LC_ALL": "C.UTF-8",
            "ANSIBLE_CONFIG": str(folder / "ansible.cfg"),
        }
        self.counters = Counters(self.switch)

    def add(self, name=None, **options):
        self.hosts.append(Host(self, name or f"h{len(self.hosts) + 1}", **options))
        return self.hosts[-1]

    def add_four(self):
        """Three with a device, and one in the shared mode."""
        return [self.add(shared=shared) for shared in (False, False, False, True)]

    def start(self, *arguments, playbook=ANSIBLE / "run.yml", **variables):
        """Starts ansible-playbook. `variables` are for all hosts, without their prefix."""
        folder = self.lab.directory
        variables = {"program": ACKCLOCK, "controller_program": ACKCLOCK, "time": 3} | variables
        common = {
            "ansible_user": "root",
            "ansible_python_interpreter": "/usr/bin/python3",
            "ansible_ssh_private_key_file": folder / "user_key",
            "ansible_ssh_common_args": f"-F none -o UserKnownHostsFile={folder}/known_hosts",
            **{f"ackclock_{name}": value for name, value in variables.items()},
        }
        hosts = {host.name: host.variables for host in self.hosts}
        inventory = folder / f"inventory{len(self.plays)}.yml"
        inventory.write_text(as_yaml({"all": {"hosts": hosts, "vars": common}}))
        command = ["ansible-playbook", "-i", inventory, playbook, *arguments]
        self.plays.append(self.controller.start(*command, env=self.environment))
        return self.plays[-1]

    def finish(self, play, status=0):
        play.wait(status, PLAY_TIMEOUT)
        return Run(self.results / "latest")

    def run(self, *arguments, status=0, **variables):
        return self.finish(self.start(*arguments, **variables), status)

    def wait_for_data(self, play, *hosts):
        play.wait_until(
            lambda: all(map(self.counters.data_began, hosts)), "the data", PLAY_TIMEOUT
        )

    def leftovers(self):
        return {host.name: found for host in self.hosts if (found := host.processes())}

    def wait_for_no_endpoint(self, seconds):
        wait_until(lambda: not any(host.endpoint() for host in self.hosts), "their end", seconds)

    def close(self):
        self.counters.close()
        kill_all_in(self.controller)  # ssh keeps its connections for a minute.
        self.lab.close()


class Literal(str):
    """A value in which Ansible must not look for a template."""


def as_yaml(value):
    if isinstance(value, dict):
        items = (f"? {json.dumps(key)} : {as_yaml(item)}" for key, item in value.items())
        return "{" + ", ".join(items) + "}"
    return ("!unsafe " if isinstance(value, Literal) else "") + json.dumps(value, default=str)
