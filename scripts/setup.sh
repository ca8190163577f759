# shellcheck shell=bash
# What the scripts share: the Debian 12 packages that they need, and the build. Source it from the
# project's root.

# shellcheck disable=SC2034  # Each script uses some of these.
{
  build_packages=(
    g++ meson ninja-build pkgconf
    dpkg-dev # Without it, Meson installs the library where Debian does not look.
    libdpdk-dev libfmt-dev libsodium-dev libssl-dev libtbb-dev libtomlplusplus-dev
    libjs-dygraphs nlohmann-json3-dev prometheus-cpp-dev zlib1g-dev
  )
  test_packages=(
    libbenchmark-dev libgmock-dev libgtest-dev
    python3-pytest python3-scapy python3-selenium
    dpdk dpdk-dev ethtool iperf3 iproute2 iputils-ping nftables socat tcpdump tshark util-linux
    busybox-static cpio kmod qemu-system-x86 xz-utils
    chromium chromium-driver curl fonts-dejavu-core git jq man-db openssl prometheus tmux zsh
  )
  fabric_packages=(
    ansible-core ansible-lint ethtool faketime iperf3 iproute2 mypy openssh-client openssh-server
    python3-apt python3-pytest sudo util-linux
  )
  ci_packages=(
    clang clang-format clang-tidy flake8 libclang-rt-dev mypy node-typescript shellcheck valgrind
  )
}

say() { printf '==> %s\n' "$*" >&2; }

die() {
  say "$*"
  exit 1
}

as_root() {
  if ((EUID == 0)); then
    "$@"
  elif command -v sudo >/dev/null; then
    sudo "$@"
  else
    die "this needs root, and there is no sudo. As root, run: $*"
  fi
}

# install_missing PACKAGE...
install_missing() {
  if ! command -v apt-get >/dev/null; then
    say "this is not Debian, so install your system's equivalents of these yourself: $*"
    return
  fi
  local package missing=()
  for package in "$@"; do
    if ! dpkg-query -W -f '${db:Status-Status}\n' "$package" 2>/dev/null | grep -qx installed; then
      missing+=("$package")
    fi
  done
  ((${#missing[@]} > 0)) || return 0

  say "installing missing packages: ${missing[*]}"
  as_root apt-get update -qq >&2 || say "apt-get update failed; trying with the lists at hand"
  as_root env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq --no-install-recommends \
    -o DPkg::Lock::Timeout=300 -o Dpkg::Use-Pty=0 "${missing[@]}" >/dev/null
  # The tests run a Prometheus of their own; Debian's would listen on every interface.
  if [[ " ${missing[*]} " == *" prometheus "* && -d /run/systemd/system ]]; then
    as_root systemctl disable --now prometheus
  fi
  # The same goes for sshd.
  if [[ " ${missing[*]} " == *" openssh-server "* && -d /run/systemd/system ]]; then
    as_root systemctl disable --now ssh
  fi
}

# configure DIRECTORY OPTION...: sets a build directory up, or changes its options.
configure() {
  local directory=$1 output action=(setup)
  shift
  [[ ! -f $directory/build.ninja ]] || action+=(--reconfigure)
  if ! output=$(meson "${action[@]}" "$directory" "$@" 2>&1); then
    printf '%s\n' "$output" >&2
    return 1
  fi
}

# record FOLDER NAME STATUS: the result of a whole command, for scripts/count-tests.
record() {
  local failure=
  (($3 == 0)) || failure="<failure message=\"exit status $3\"/>"
  printf '<testcase classname="check" name="%s">%s</testcase>\n' "$2" "$failure" >"$1/$2.xml"
}

# unit_tests BUILD FOLDER [MESON_ARGUMENT...]: a program that crashes leaves no report of its own,
# so a failed run is recorded too.
unit_tests() {
  GTEST_OUTPUT=xml:$2/ meson test -C "$1" --no-rebuild --print-errorlogs --no-suite fuzz \
    --timeout-multiplier 20 "${@:3}" || record "$2" unit-test-programs $?
}
