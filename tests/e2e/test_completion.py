"""Completion in a real bash and a real zsh, each on a terminal of its own."""

import fcntl
import os
import pty
import re
import select
import struct
import termios

import pytest

from lab import ACKCLOCK, BUILD, TIMEOUT, Lab

SCRIPTS = BUILD / "src/tool/cli"

# Tab completes, and lists what is ambiguous. Ctrl-T prints the line in <<< >>>, and clears it.
SHELLS = {
    "bash": (
        ["bash", "--noprofile", "--rcfile", ".zshrc", "-i"],
        f"""
        PS1=; source {SCRIPTS}/ackclock
        bind 'set show-all-if-ambiguous on'; bind 'set completion-query-items 0'
        bind 'set page-completions off'; bind 'set completion-display-width 0'
        show() {{ printf '\\n<<<%s>>>\\n' "$READLINE_LINE"; READLINE_LINE=; }}
        bind -x '"\\C-t": show'
        """,
    ),
    "zsh": (
        ["zsh", "--no-globalrcs", "-i"],
        f"""
        PS1=; fpath=({SCRIPTS} $fpath); autoload -U compinit; compinit -u -D
        LISTMAX=1000; unsetopt list_ambiguous always_last_prompt
        zstyle ':completion:*' list-grouped false
        show() {{ printf '\\n<<<%s>>>\\n' "$BUFFER"; BUFFER=; }}
        zle -N show; bindkey -e; bindkey '^T' show
        """,
    ),
}


class Shell:
    def __init__(self, lab, name):
        self.name = name
        command, setup = SHELLS[name]
        (lab.directory / ".zshrc").write_text(setup + "echo '<<<ready>>>'\n")
        (lab.directory / "saved results").mkdir()
        (lab.directory / "saved results/first.json").touch()
        self.terminal, far = pty.openpty()
        fcntl.ioctl(far, termios.TIOCSWINSZ, struct.pack("4H", 1000, 400, 0, 0))
        # Keys that arrive between two lines must wait as they are.
        modes = termios.tcgetattr(far)
        modes[3] &= ~termios.ICANON
        termios.tcsetattr(far, termios.TCSANOW, modes)
        home = str(lab.directory)
        environment = {"HOME": home, "ZDOTDIR": home, "TERM": "vt100", "INPUTRC": os.devnull}
        lab.start(*command, env=environment, stdin=far, stdout=far, stderr=far)
        os.close(far)
        self.read()

    def read(self):
        """The rows that were shown, and the line."""
        text = ""
        while not (line := re.search("<<<(.*)>>>", text)):
            assert select.select([self.terminal], [], [], TIMEOUT)[0], f"stuck after {text!r}"
            text += os.read(self.terminal, 1 << 16).decode()
        controls = r"\x1b\[[?0-9;]*[a-zA-Z]|[\a\0]|.\x08"
        rows = re.sub(controls, "", text[:line.start()]).split("\n")
        return [row.rstrip("\r").split("\r")[-1] for row in rows], line[1]

    def press_tab(self, typed):
        os.write(self.terminal, f"ackclock {typed}\t\x14".encode())
        return self.read()

    def complete(self, typed):
        return self.press_tab(typed)[1].removeprefix("ackclock ")

    def listing(self, typed):
        lines = self.press_tab(typed)[0]
        return [line for line in lines if line.strip() and not line.lstrip().startswith("ackclock")]

    def offered(self, typed):
        return {word for line in self.listing(typed) for word in line.split(" -- ")[0].split()}


@pytest.fixture(scope="module", params=SHELLS)
def shell(request):
    lab = Lab()
    made = Shell(lab, request.param)
    yield made
    os.close(made.terminal)
    lab.close()


def documented_commands(lab):
    overview = lab.ackclock("--help").stdout.split("\n\n")[1]
    return re.findall(r"^  ackclock (\S+)", overview, re.MULTILINE)


def documented_flags(lab, command):
    text = lab.run(ACKCLOCK, "--help", *command.split()).stdout
    rows = re.findall(r"^  (?:(-\w), |    )(--[-\w]+)", text, re.MULTILINE)
    return {word for row in rows for word in row if word}


def test_every_command_is_offered_with_just_the_flags_that_it_takes(lab, shell):
    commands = documented_commands(lab)
    assert {"sim", "report", "-c"} <= set(commands)
    assert shell.offered("") - {"-s", "-c"} == set(commands) - {"-s", "-c"}
    for command in commands:
        command += " host" if command == "-c" else ""
        assert shell.offered(f"{command} -") == documented_flags(lab, command), command


def test_a_word_is_finished(shell):
    for typed, added in [
        ("lo", "op "),
        ("help qual", "ify "),
        ("-p 5202 --one-o", "ff "),
        ("-s --bidi", ""),
        ("-1s --raw --bidi", "r "),
        ("--client=::1 --get-s", "erver-output "),
        ("-T sim stats --bidi", ""),
        ("-J sim --cs", "v "),
        ("sim -C cu", "bic "),
        ("sim -RC cu", "bic "),
        ("sim --linux-congestion cu", "bic "),
        ("sim --aqm fq", "_codel "),
        ("sim --aqm=fq", "_codel "),
        ("sim --set tcp.cong", "estion="),
        ("sim --set tcp.congestion=d", "ctcp "),
        ("sim --set=tcp.rack=f", "alse "),
        ("sim --set 'tcp.rack=f", "alse' "),
        ("sim --set path.queue=a", "uto "),
        ("set path.lo", "ss="),
        ("set path.loss=1% path.aqm=r", "ed "),
        ("set test.por", ""),
        ("sim --sweep aq", "m="),
        ("sim --sweep aqm=red,co", "del"),
        ("sim --flow delay=5ms,cong", "estion="),
        ("sim --flow delay=5ms,congestion=b", "br "),
        ("sim --expect good", "put"),
        ("report --plots goodput,cw", "nd"),
        ("loop --dev mod", "el:"),
        ("loop --dev model:ml", "x5 "),
        ("check --set device.spec=af_p", "acket:"),
    ]:
        assert shell.complete(typed) == typed + added


def test_choices_are_listed(shell):
    assert shell.offered("sim -C ") == {"newreno", "cubic", "bbr", "dctcp"}
    assert shell.offered("sim --aqm=") == {"fifo", "red", "codel", "fq_codel"}
    assert shell.offered("loop -f ") == set("kmgtaKMGTA")
    assert shell.offered("sim --set tcp.recovery=") == {"reno", "newreno", "sack"}


def test_files_are_offered_only_where_they_are_taken(shell):
    for start in [
        "report ",
        "report a.json -o ",
        "sim --trace ",
        "sim --config=",
        "sim --set record.pcap=",
        "check --dev memif:",
        "sim -J > ",
    ]:
        assert shell.complete(start + "sav") == start + r"saved\ results/"
    assert shell.complete(r"report saved\ results/f") == r"report saved\ results/first.json "
    for typed in ["sim sav", "sim -t sav", "sim -C sav", "sim --set tcp.rate=sav"]:
        assert shell.complete(typed) == typed


@pytest.mark.parametrize("shell", ["zsh"], indirect=True)
def test_zsh_shows_help_with_its_quotes_brackets_and_colons(shell):
    shown = "\n".join(shell.listing("loop --") + shell.listing("sim --set control."))
    for text in [
        "as in 'goodput>=9G' or 'p99<2ms'; repeat it for more",
        "for loop and qualify, model:DRIVER[,rate=R]. With none",
        "for `ackclock report`",
        "0.01 or 1%",
    ]:
        assert text in shown
    assert "\\" not in shown
