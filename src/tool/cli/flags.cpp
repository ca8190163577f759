#include "tool/cli/flags.h"

#include <fmt/core.h>

#include <algorithm>

#include "base/text.h"
#include "tool/cli/flag_values.h"

namespace ackclock::cli {
namespace {

constexpr unsigned kServers = kServer | kRawServer;
constexpr unsigned kPairs = kLoop | kSim;
constexpr unsigned kOnDevice = kClient | kQualify | kServers;
constexpr unsigned kTests = kOnDevice | kPairs;
constexpr unsigned kClients = kClient | kQualify | kPairs;
constexpr unsigned kShapers = kClients | kRawServer;
constexpr unsigned kConfigured = kTests | kCheck;
constexpr unsigned kAll = kConfigured | kStats | kTop | kSet | kReport | kMerge;

// clang-format off
constexpr std::array kCommands{
  CommandInfo{kLoop, "loop", "", "Run both ends in this process; needs no NIC, hugepages or root", "loop -t 3 --verify"},
  CommandInfo{kSim, "sim", "", "Simulate both ends over a modelled path, in virtual time", "sim -t 20 --link-rate 100M --delay 20ms --loss 0.1%"},
  CommandInfo{kServer, "-s", "[--dev SPEC --ip ADDR/LEN]", "Serve iperf3 and ackclock clients", "-s --dev af_packet:veth0 --ip 198.18.0.1/24"},
  CommandInfo{kClient, "-c", "HOST [--dev SPEC --ip ADDR/LEN]", "Test against an iperf3 or ackclock server", "-c 198.18.0.2 --dev 0000:3b:00.0 --ip 198.18.0.1/24 -P 4"},
  CommandInfo{kCheck, "check", "[--dev SPEC]", "Say whether this machine is ready, and how to fix it", "check --dev 0000:3b:00.0"},
  CommandInfo{kQualify, "qualify", "HOST --dev SPEC --ip ADDR/LEN", "Try a device and its offloads against an ackclock server, for -t seconds (default 1) a check", "qualify 198.18.0.2 --dev 0000:3b:00.0 --ip 198.18.0.1/24"},
  CommandInfo{kStats, "stats", "", "Print a running endpoint's counters and flows", "stats -J"},
  CommandInfo{kTop, "top", "", "Watch a running endpoint", "top -i 0.5"},
  CommandInfo{kSet, "set", "KEY=VALUE...", "Change a running endpoint's settings", "set path.loss=1% tcp.rate=1G"},
  CommandInfo{kReport, "report", "FILE... -o OUT.html", "Plot saved results and traces", "report result.json trace.jsonl -o report.html"},
  CommandInfo{kMerge, "merge", "FILE...", "Add up results of tests that ran at the same time; a FILE may be a folder, or - for standard input", "merge results/ --expect 'fairness>=0.9'"},
};

constexpr std::string_view kOnlyTcp = "ackclock speaks only TCP";

constexpr std::array kRefused{
  RefusedFlag{'u', "udp", false, kOnlyTcp},
  RefusedFlag{0, "udp-counters-64bit", false, kOnlyTcp},
  RefusedFlag{0, "gsro", false, kOnlyTcp},
  RefusedFlag{0, "sctp", false, kOnlyTcp},
  RefusedFlag{'X', "xbind", true, kOnlyTcp},
  RefusedFlag{0, "nstreams", true, kOnlyTcp},
  RefusedFlag{'m', "mptcp", false, "ackclock speaks only single-path TCP"},
};

using Value = std::string_view;
using Convert = std::string (*)(Value);

Options as(const char* key, Convert convert, Value value) { return {{key, convert(value)}}; }
Options no_effect(Value /*value*/) { return {}; }

// A script's unset variable must not turn its check off.
Options expectation(Value value) {
  if (trim(value).empty()) throw ConfigError("it is empty; write one such as 'goodput>=9G'");
  return {{"test.expect", std::string(value)}};
}

std::vector<Flag> test_flags() {
  return {
    {'s', "server", "", kServers, "Run a server"},
    {'c', "client", "HOST", kClient, "Run a client of HOST, a name or an address; with A,B,C, a test with each at once"},
    {'p', "port", "PORT", kTests, "The server's port (default 5201)", "test.port"},
    {'t', "time", "SECONDS", kShapers, "Send for this long (default 10; 0 never ends)", "test.time", [](Value v) { return as("test.time", seconds, v); }},
    {'n', "bytes", "SIZE", kShapers, "Send exactly this much instead, such as 5G", "test.bytes"},
    {'k', "blockcount", "N", kShapers, "Send this many blocks instead", "test.blocks", [](Value v) { return as("test.blocks", block_count, v); }},
    {'l', "length", "SIZE", kShapers, "The size of a block (default 128K)", "test.block_size", [](Value v) { return as("test.block_size", block_size, v); }},
    {'P', "parallel", "N", kShapers, "Run N streams at once", "test.parallel"},
    {'R', "reverse", "", kShapers, "The server sends, and the client receives", "test.reverse"},
    {0, "bidir", "", kShapers, "Both ends send", "test.bidirectional"},
    {0, "rr", "[=REQUEST[,RESPONSE]]", kClients, "Requests and responses of these sizes (default 1 byte), on kept connections. -k or -n counts them, and -b gives their number a second", "", [](Value v) { return transactions("rr", v); }},
    {0, "crr", "[=REQUEST[,RESPONSE]]", kClients, "The same, on a new connection each", "", [](Value v) { return transactions("crr", v); }},
    {'O', "omit", "SECONDS", kShapers, "Warm up for this long first, uncounted", "test.omit", [](Value v) { return as("test.omit", seconds, v); }},
    {0, "start-at", "TIME", kClient | kPairs, "Connect early, and begin the data at TIME: Unix seconds, or as in 2027-01-31T12:00:00Z", "test.start_at", [](Value v) { return as("test.start_at", not_empty, v); }},
    {0, "clock-offset", "DURATION", kClient | kServers | kLoop, "This host's clock is that far ahead, as in -12.5ms; --start-at and the result's timestamp allow for it", "test.clock_offset"},
    {0, "serve", "", kClient, "Also serve other clients, from the same endpoint", "test.serve"},
    {'F', "file", "FILE", kTests, "Send this file, or store what arrives in it", "test.file"},
    {0, "verify", "", kTests, "The receiver checks every payload byte", "test.verify"},
    {0, "latency", "", kClient | kPairs, "Probe the round trip while the path is idle, and under the test's load", "test.latency"},
    {0, "line-rate", "RATE", kClient | kServers | kPairs, "The Ethernet rate of the path's slowest link, for RFC 6349's transfer time ratio", "test.line_rate"},
    {0, "expect", "'NAME OP VALUE'", kClient | kServers | kPairs | kReport | kMerge, "Exit with status 3 unless it holds, as in 'goodput>=9G' or 'p99<2ms'; repeat it for more", "test.expect", expectation},
    {0, "junit", "FILE", kClient | kServers | kPairs | kReport | kMerge, "Write the outcomes of --expect as JUnit XML", "output.junit"},
    {0, "raw", "", kTests, "Plain TCP, without iperf3's protocol", "test.raw"},
    {'1', "one-off", "", kServers | kPairs, "Serve one test, and exit", "server.one_off"},
    {0, "idle-timeout", "SECONDS", kServers, "With -1, exit if no client comes for this long", "server.idle_timeout", [](Value v) { return as("server.idle_timeout", seconds, v); }},
    {0, "cport", "PORT", kClients, "The first stream's own port", "test.client_port"},
    {0, "connect-timeout", "MS", kClients, "Give up connecting after this long", "tcp.connect_timeout", [](Value v) { return as("tcp.connect_timeout", milliseconds, v); }},
    {0, "rcv-timeout", "MS", kTests, "Give up when nothing arrives for this long", "test.receive_timeout", [](Value v) { return as("test.receive_timeout", milliseconds, v); }},
    {0, "snd-timeout", "MS", kTests, "Give up when nothing is acknowledged for this long", "tcp.user_timeout", [](Value v) { return as("tcp.user_timeout", milliseconds, v); }},
    {0, "server-bitrate-limit", "RATE[/SECONDS]", kServers, "The most that a client's test may move, averaged over at least that long", "server.max_rate", server_rate_limit},
    {0, "server-max-duration", "SECONDS", kServers, "The longest test that a client may run", "server.max_duration", [](Value v) { return as("server.max_duration", seconds, v); }},
    {'Z', "zerocopy", "", kClients, "Ask iperf3 to send without a copy; ackclock always does", "test.peer_zero_copy"},
    {0, "skip-rx-copy", "", kClients, "", "test.peer_skip_rx_copy"},
    {0, "repeating-payload", "", kShapers, "Send the digits 0 to 9 over and over, which compress well", "tcp.repeating_payload"},
  };
}

std::vector<Flag> tcp_flags() {
  return {
    {'b', "bitrate", "RATE[/BURST]", kTests, "Pace each stream at RATE bits a second, such as 200M: smoothly, or BURST blocks at a time", "tcp.rate", rate_and_burst},
    {0, "bandwidth", "RATE[/BURST]", kTests, "", "tcp.rate", rate_and_burst},
    {0, "fq-rate", "RATE", kTests, "", "test.fq_rate", [](Value v) { return as("test.fq_rate", bit_rate, v); }},
    {0, "no-fq-socket-pacing", "", kTests, "", "test.fq_rate", [](Value) { return Options{{"test.fq_rate", "0"}}; }},
    {0, "pacing-timer", "MICROSECONDS", kClients, "", "test.peer_pacing_timer", [](Value v) { return as("test.peer_pacing_timer", microseconds, v); }},
    {'w', "window", "SIZE", kTests, "Fix the window (default: it sizes itself)", "tcp.window"},
    {'M', "set-mss", "BYTES", kTests, "The largest segment", "tcp.mss"},
    {'N', "no-delay", "", kTests, "Turn Nagle's algorithm off", "tcp.no_delay"},
    {'C', "congestion", "NAME", kTests, "newreno (default; also spelt reno), cubic, bbr or dctcp", "tcp.congestion", congestion},
    {0, "linux-congestion", "NAME", kTests, "", "tcp.congestion", congestion},
    {0, "profile", "NAME", kTests, "modern (default), rfc2581 or rfc2582", "profile"},
    {'S', "tos", "N", kTests, "The IP type of service, from 0 to 255", "tcp.tos", [](Value v) { return as("tcp.tos", tos_byte, v); }},
    {0, "dscp", "N", kTests, "The same as a DSCP: 0 to 63, or a name such as EF", "tcp.tos", [](Value v) { return as("tcp.tos", dscp_as_tos, v); }},
    {'L', "flowlabel", "N", kClient | kQualify, "The IPv6 flow label", "tcp.flow_label", [](Value v) { return as("tcp.flow_label", flow_label, v); }},
    {0, "dont-fragment", "", kClients, "", "", no_effect},
    {0, "cntl-ka", "[=IDLE/INTERVAL/COUNT]", kTests, "", "tcp.keepalive", control_keepalive},
  };
}

std::vector<Flag> device_flags() {
  return {
    {0, "dev", "SPEC", kOnDevice | kLoop | kCheck, "A PCI address, vmbus:UUID, af_packet:IF, af_xdp:IF, tap:IF, memif:PATH, vhost:PATH, virtio-user:PATH or vdev:ARGS; for loop and qualify, model:DRIVER[,rate=R]. With none, -c and -s share the kernel's interfaces", "device.spec"},
    {0, "ip", "ADDR/LEN", kConfigured, "This end's own address, which the kernel must not have; give it twice for IPv4 and IPv6", "net.address"},
    {0, "gateway", "ADDR", kOnDevice | kCheck, "The router to other networks", "net.gateway"},
    {0, "vlan", "ID", kConfigured, "Tag frames with this 802.1Q VLAN", "net.vlan"},
    {0, "mtu", "BYTES", kConfigured, "The largest IP packet (default: the interface's MTU, or 1500)", "net.mtu"},
    {0, "mac", "MAC", kConfigured, "This end's Ethernet address", "net.mac"},
    {0, "cores", "LIST", kConfigured, "A worker on each CPU listed; 0,0,1 puts two on CPU 0. In loop and sim the first half is the client's", "device.cores"},
    {'A', "affinity", "N[,M]", kOnDevice | kLoop, "One worker on CPU N, and the server's on CPU M", "device.cores", affinity},
    {'B', "bind", "HOST", kOnDevice, "Use only this address: one of the kernel's, or of --ip's"},
    {0, "bind-dev", "IF", kOnDevice, "Use only this one of the kernel's interfaces; HOST%IF says the same"},
    {'4', "version4", "", kTests, "Use only IPv4"},
    {'6', "version6", "", kTests, "Use only IPv6"},
    {0, "eal", "ARGS", kOnDevice | kLoop | kCheck, "More arguments for DPDK; never needed in ordinary use", "device.eal"},
  };
}

std::vector<Flag> path_flags() {
  return {
    {0, "link-rate", "RATE", kTests, "The bottleneck's rate, such as 800k (sim: 1G)", "path.link_rate"},
    {0, "delay", "TIME", kTests, "One-way delay, such as 100ms (sim: 10ms)", "path.delay"},
    {0, "jitter", "TIME", kTests, "Random variation of that delay", "path.jitter"},
    {0, "queue", "PACKETS", kTests, "How many packets may wait at the bottleneck", "path.queue"},
    {0, "aqm", "NAME", kTests, "That queue's discipline: fifo (default), red, codel or fq_codel", "path.aqm"},
    {0, "loss", "SHARE", kTests, "Lose this share of the packets: 0.01 or 1%", "path.loss"},
    {0, "reorder", "SHARE", kTests, "Hold this share back, so that others pass", "path.reorder"},
    {0, "duplicate", "SHARE", kTests, "Deliver this share twice", "path.duplicate"},
    {0, "corrupt", "SHARE", kTests, "Damage this share", "path.corrupt"},
    {0, "drop", "LIST", kTests, "Drop the first copy of these data segments: 14,26 or 14-21", "path.drop"},
    {0, "seed", "N", kTests, "Seeds the random choices", "path.seed"},
    {0, "flow", "KEY=VALUE,...", kPairs, "One more stream, with its own delay, start, profile or tcp.* settings"},
    {0, "sweep", "KEY=A,B,...", kSim, "Run once for each value of a setting or flag; repeat it for a grid"},
    {0, "csv", "", kSim, "Print a sweep as CSV"},
  };
}

std::vector<Flag> output_flags() {
  return {
    {'i', "interval", "SECONDS", kTests | kTop, "Time between reports (default 1)", "test.interval", [](Value v) { return as("test.interval", seconds, v); }},
    {'f', "format", "UNIT", kTests | kMerge, "Print rates in k, m, g or t bits, or in K, M, G or T bytes", "output.unit"},
    {'J', "json", "", kConfigured | kStats | kReport | kMerge, "Print one JSON document", "output.json"},
    {0, "json-stream", "", kTests, "Print a line of JSON for each event", "output.json_stream"},
    {0, "json-stream-full-output", "", kTests, "With --json-stream, end with the whole document too", "output.json_stream_full"},
    {'T', "title", "TEXT", kTests | kReport | kMerge, "A title for the results", "test.title"},
    {0, "extra-data", "TEXT", kShapers, "Text to carry in both ends' JSON", "test.extra_data"},
    {0, "get-server-output", "", kClient, "Print the server's report too", "test.get_server_output"},
    {0, "timestamps", "[=FORMAT]", kTests, "Start each line with the time, as strftime writes it", "output.timestamps", [](Value v) { return Options{{"output.timestamps", std::string(v.empty() ? "%c " : v)}}; }},
    {0, "logfile", "FILE", kTests, "Append the results to FILE instead", "output.logfile"},
    {0, "forceflush", "", kTests, "", "", no_effect},
    {0, "trace", "FILE", kTests, "Write the congestion trace, for `ackclock report`", "record.trace"},
    {0, "pcap", "FILE", kTests, "Write a capture of the frames", "record.pcap"},
    {0, "snaplen", "BYTES", kTests, "Capture only this much of each frame", "record.snap_length"},
    {0, "control", "PATH", kTests | kStats | kTop | kSet, "The control socket (default: one in the runtime directory)", "control.socket"},
    {0, "metrics", "[ADDR:]PORT", kTests, "Serve Prometheus's /metrics, on loopback unless ADDR is given", "control.metrics"},
    {0, "flows", "N", kStats, "List at most N flows (default 100)"},
    {'o', "output", "FILE", kReport, "The page to write; a name in .svg takes plots alone"},
    {0, "plots", "NAME,...", kReport, "Draw only these plots, such as goodput,queue,cwnd,rtt,sequence"},
    {0, "detail", "BYTES", kReport, "The room in the page for the traces' single events (default 32M)"},
    {'V', "verbose", "", kConfigured, "Say more, and show DPDK's own log", "output.verbose", [](Value) { return Options{{"output.verbose", "true"}, {"device.verbose", "true"}}; }},
    {'d', "debug", "[=LEVEL]", kTests, "", "log.level", [](Value) { return Options{{"log.level", "debug"}}; }},
  };
}

std::vector<Flag> authentication_flags() {
  return {
    {0, "username", "NAME", kClient | kQualify, "Log in as NAME, with the password in IPERF3_PASSWORD or typed at the terminal", "auth.username", [](Value v) { return as("auth.username", not_empty, v); }},
    {0, "rsa-public-key-path", "FILE", kClient | kQualify, "The server's public key", "auth.public_key", [](Value v) { return as("auth.public_key", not_empty, v); }},
    {0, "rsa-private-key-path", "FILE", kServers, "The server's private key; every client must then log in", "auth.private_key", [](Value v) { return as("auth.private_key", not_empty, v); }},
    {0, "authorized-users-path", "FILE", kServers, "Who may log in: lines of NAME,HASH", "auth.users", [](Value v) { return as("auth.users", not_empty, v); }},
    {0, "time-skew-threshold", "SECONDS", kServers, "How far a client's clock may be from the server's (default 10)", "auth.time_skew", [](Value v) { return as("auth.time_skew", seconds, v); }},
    {0, "use-pkcs1-padding", "", kOnDevice, "Use the weaker padding of iperf3 before 3.17", "auth.pkcs1_padding"},
  };
}

std::vector<Flag> general_flags() {
  return {
    {0, "config", "FILE", kConfigured, "Read settings from a TOML file"},
    {0, "set", "KEY=VALUE", kConfigured, "Change one setting; it beats the file, and a flag beats it"},
    {'D', "daemon", "", kServers, "Go into the background once the server listens"},
    {'I', "pidfile", "FILE", kClient | kServers, "Keep the process id in FILE"},
    {0, "print-config", "", kConfigured, "Print every setting in force, as a file for --config, and exit"},
    {'h', "help", "", kAll, "Print this help; after a command, only that command's"},
    {'v', "version", "", kAll, "Print the version"},
  };
}
// clang-format on

// qualify takes a client's flags, but for those that suit only one transfer and its report.
std::vector<FlagGroup> narrowed_for_qualify(std::vector<FlagGroup> groups) {
  const std::vector<std::string_view> one_transfer{"bytes",
                                                   "blockcount",
                                                   "file",
                                                   "raw",
                                                   "rr",
                                                   "crr",
                                                   "cport",
                                                   "json-stream",
                                                   "extra-data",
                                                   "timestamps",
                                                   "logfile",
                                                   "trace",
                                                   "pcap",
                                                   "snaplen",
                                                   "metrics",
                                                   "repeating-payload",
                                                   "json-stream-full-output"};
  for (FlagGroup& group : groups) {
    for (Flag& flag : group.flags) {
      if (std::ranges::count(one_transfer, flag.name) != 0) flag.commands &= ~unsigned{kQualify};
    }
  }
  return groups;
}

}  // namespace

std::span<const CommandInfo> commands() { return kCommands; }

const CommandInfo& command_info(Command command) {
  if (command == kRawServer) command = kServer;
  return *std::find_if(kCommands.begin(), kCommands.end(),
                       [command](const CommandInfo& info) { return info.command == command; });
}

const std::vector<FlagGroup>& flag_groups() {
  static const std::vector<FlagGroup> groups = narrowed_for_qualify({
      {"The test", test_flags()},
      {"The device", device_flags()},
      {"TCP", tcp_flags()},
      {"The path model", path_flags()},
      {"Output", output_flags()},
      {"Authentication", authentication_flags()},
      {"General", general_flags()},
  });
  return groups;
}

std::span<const RefusedFlag> refused_flags() { return kRefused; }

const Flag* find_flag(std::string_view name) {
  for (const FlagGroup& group : flag_groups()) {
    for (const Flag& flag : group.flags) {
      if (flag.name == name) return &flag;
    }
  }
  return nullptr;
}

std::string spelling(char letter, std::string_view name) {
  return letter != 0 ? fmt::format("-{}/--{}", letter, name) : fmt::format("--{}", name);
}

}  // namespace ackclock::cli
