"""The examples against Linux, and the library as an outside project finds it."""

import json
import platform
import re
import shlex
import shutil

import pytest

from lab import BUILD, ROOT, Lab

EXAMPLES = BUILD / "examples"
RELEASE_1_0_0 = "59e2799"


def configuration(lab, end):
    path = lab.directory / "endpoint.toml"
    path.write_text(f'device.spec = "af_packet:{end.name}"\nnet.address = "{end.ip}/24"\n')
    return path


def send_to_linux(lab, program, size, **options):
    ours, linux = lab.pair()
    sent = lab.random_file("sent", size)
    receiver = linux.ns.serve(9000, "socat", "-u", "TCP-LISTEN:9000", "CREATE:received")
    sender = ours.ns.run(program, configuration(lab, ours), linux.ip, 9000, sent, **options)
    receiver.wait()
    assert sender.stdout == f"{size} bytes sent\n"
    assert (lab.directory / "received").read_bytes() == sent.read_bytes()


# The largest uses each of the sender's buffers more than once.
@pytest.mark.parametrize("size", [0, 1 << 20, 20_000_001])
def test_send_file_delivers_a_file_to_linux(lab, size):
    send_to_linux(lab, EXAMPLES / "send_file", size)


def test_send_file_says_that_nothing_listens(lab):
    ours, linux = lab.pair()
    config = configuration(lab, ours)
    failed = ours.ns.run(EXAMPLES / "send_file", config, linux.ip, 9000, config, status=1)
    assert "refused" in failed.stderr


def echo_to_linux(lab, program, size, **options):
    ours, linux = lab.pair()
    sent = lab.random_file("sent", size)
    server = lab.wait_running(ours.ns.start(program, configuration(lab, ours), 7, **options))
    linux.ns.run("socat", "-t", 30, f"OPEN:{sent}!!CREATE:echoed", f"TCP:{ours.ip}:7")
    assert (lab.directory / "echoed").read_bytes() == sent.read_bytes()
    assert server.stop(0).stdout == f"{size} bytes echoed\n"


def test_echo_server_returns_what_linux_sends(lab):
    echo_to_linux(lab, EXAMPLES / "echo_server", 12_000_000)


@pytest.fixture(scope="module")
def prefix():
    """Where `meson install` has put things, under a root of its own."""
    lab = Lab()
    lab.run("meson", "install", "-C", BUILD, "--no-rebuild", "--destdir", lab.directory)
    yield next(lab.directory.rglob("bin/ackclock")).parents[1]
    lab.close()


def test_the_installed_program_has_its_manual_completion_examples_and_unit(lab, prefix):
    assert lab.run(prefix / "bin/ackclock", "sim", "-n", "1M", "-J").json()["end"]["sum_sent"]

    manual = lab.run("man", "--warnings", "-l", prefix / "share/man/man1/ackclock.1")
    assert manual.stderr == ""
    assert "--link-rate RATE" in manual.stdout and "tcp.recovery=sack" in manual.stdout

    bash = (prefix / "share/bash-completion/completions/ackclock").read_text()
    assert "complete -F _ackclock ackclock" in bash
    zsh = "vendor-completions" if prefix.name == "usr" else "site-functions"
    assert (prefix / "share/zsh" / zsh / "_ackclock").read_text().startswith("#compdef ackclock\n")

    installed = {path.name for path in (prefix / "share/ackclock").iterdir()}
    assert installed == {path.name for path in (ROOT / "config").glob("*.toml")}
    unit = (prefix / "lib/systemd/system/ackclock.service").read_text()
    assert re.search(r"^ExecStart=/.*bin/ackclock -s --config /", unit, re.MULTILINE)
    assert re.search(r"^ExecStart=.* --set device.shared=false$", unit, re.MULTILINE)


def test_the_library_exports_the_public_api_and_nothing_else(lab, prefix):
    headers = "".join(path.read_text() for path in (prefix / "include/ackclock").iterdir())
    assert "rte_" not in headers
    library = next(prefix.rglob("libackclock.so"))
    listed = lab.run("nm", "-DCj", "--defined-only", "--without-symbol-versions", library).stdout
    exported = {re.split(r"[(\[]", line)[0] for line in listed.splitlines()} - {"ACKCLOCK_1"}

    declared = {f"typeinfo {part}for ackclock::{name}"
                for part in ("", "name ") for name in ("Error", "ConfigError")}
    classes = re.findall(r"^(?:class|struct) ACKCLOCK_API (\w+)(.*?)^(?: private:|};)",
                         re.sub("//.*", "", headers), re.MULTILINE | re.DOTALL)
    for name, body in classes:
        methods = re.findall(r"(~?\w+|operator=)\([^;]*\)(?: const)?(?: noexcept)?;", body)
        if name not in ("Handler", "Application"):  # Theirs are inline.
            declared |= {f"ackclock::{name}::{method}" for method in methods}
    assert exported == declared


def test_the_library_leaves_the_x87_registers_alone(lab):
    """After an MMX instruction, an application's next `long double` on a worker would be NaN."""
    code = lab.run("objdump", "-d", "--no-show-raw-insn", BUILD / "src/api/libackclock.so").stdout
    assert "PacketSender" in code
    assert re.findall(r".*%mm\d.*", code) == []


@pytest.mark.skipif(platform.machine() != "x86_64", reason="AVX is x86's")
def test_every_function_that_uses_wide_registers_clears_them(lab):
    """g++ 12 left VZEROUPPER out of the checksum, and a Zen 3 then ran at a third of its rate."""
    code = lab.run("objdump", "-d", "--no-show-raw-insn", BUILD / "src/api/libackclock.so").stdout
    wide = [function for function in code.split("\n\n") if re.search(r"%[yz]mm\d", function)]
    assert len(wide) >= 4
    assert [function.split("\n")[0] for function in wide if "vzeroupper" not in function] == []


# With the release's own headers, the program is one that was built then and meets today's library.
@pytest.mark.parametrize("headers", ["installed", "released"])
@pytest.mark.parametrize("example, use", [
    ("send_file", send_to_linux), ("echo_server", echo_to_linux),
])
def test_the_examples_of_release_1_0_0_build_and_run(lab, prefix, headers, example, use):
    git = ["git", "-c", "safe.directory=*", "-C", ROOT]
    archive = lab.directory / "release.tar"
    if lab.run(*git, "archive", "-o", archive, RELEASE_1_0_0, status=None).returncode != 0:
        pytest.skip(f"git's history here lacks the release's commit, {RELEASE_1_0_0}")
    lab.run("tar", "-xf", archive, "examples", "include")

    pc = next(prefix.rglob("ackclock.pc"))
    flags = lab.run("pkg-config", f"--define-variable=prefix={prefix}", "--cflags", "--libs", pc)
    include = ["-Iinclude"] if headers == "released" else []
    lab.run("c++", "-std=c++20", f"examples/{example}.cpp", "-o", example, *include,
            *shlex.split(flags.stdout))
    use(lab, lab.directory / example, 100_000, env={"LD_LIBRARY_PATH": str(pc.parents[1])})


def test_an_outside_project_takes_the_library_as_a_meson_subproject(lab):
    """The library is not compiled once more: this build's takes its place."""
    shutil.copy(ROOT / "examples/echo_server.cpp", lab.directory)
    (lab.directory / "subprojects").mkdir()
    (lab.directory / "subprojects/ackclock").symlink_to(ROOT)
    guide = (ROOT / "docs/library.md").read_text()
    (lab.directory / "meson.build").write_text(guide.split("```meson\n")[1].split("```")[0])

    lab.run("meson", "setup", "build", "--force-fallback-for=ackclock")
    build = lab.directory / "build"
    targets = json.loads((build / "meson-info/intro-targets.json").read_text())
    assert [target["name"] for target in targets if target["type"] == "executable"] == [
        "echo_server"
    ]
    lab.run("ninja", "-C", build, "echo_server.p/echo_server.cpp.o")
    library = (BUILD / "src/api/libackclock.so").resolve()
    shutil.copy(library, build / "subprojects/ackclock/src/api")
    link = lab.run("ninja", "-C", build, "-t", "commands", "-s", "echo_server").stdout
    lab.run("sh", "-c", f"cd build && {link}")
    assert "usage: echo_server" in lab.run(build / "echo_server", status=1).stderr
