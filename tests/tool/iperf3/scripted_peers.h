// Peers that speak iperf3's protocol as a test tells them to.
#pragma once

#include <fmt/core.h>

#include <deque>
#include <map>

#include "tool/iperf3/protocol.h"
#include "tool/run/bench.h"

namespace ackclock::test {

inline std::string word(std::size_t number) {
  return {static_cast<char>(number >> 24), static_cast<char>(number >> 16),
          static_cast<char>(number >> 8), static_cast<char>(number)};
}
inline std::string framed(const std::string& json) { return word(json.size()) + json; }
inline std::string server_error(unsigned code) { return "\xfe" + word(code) + word(0); }
inline std::string cookie(char letter = 'a') { return std::string(36, letter) + '\0'; }
inline std::string text_of(const Bytes& bytes) { return {bytes.begin(), bytes.end()}; }

// Connections that each say their piece at a set time, and keep what comes back.
class Callers {
 public:
  Script& add(Duration at, std::string says) {
    Script& script = scripts_.emplace_back();
    script.connected = [this, &script, says = std::move(says)](Connection& connection) {
      connections_[&script] = &connection;
      connection.send(bytes_of(says));
    };
    script.closed = [this, &script](Connection&) { connections_.erase(&script); };
    later(at, [this, &script] {
      script.core = clock_.core;
      script.core->connect({server_ip(), 5201}, script);
    });
    return script;
  }

  // A data connection on which iperf3 sends, and so reads nothing, not even a FIN.
  Script& add_sender(Duration at) {
    Script& script = add(at, cookie());
    script.ended = nullptr;
    return script;
  }

  void say(Duration at, Script& script, std::string says) {
    later(at, [this, &script, says = std::move(says)] {
      connections_.at(&script)->send(bytes_of(says));
    });
  }

  // Sends that much of the pattern.
  void write(Duration at, Script& script, std::uint64_t bytes) {
    later(at, [this, &script, bytes] { connections_.at(&script)->send_pattern(bytes); });
  }

  void later(Duration at, std::function<void()> task) { tasks_.emplace_back(at, std::move(task)); }

  void run(Duration until, const Options& server_options = {}, const Options& settings = {}) {
    const ApplicationFactory first = clock_.application([this, until] {
      for (auto& [at, task] : tasks_) clock_.after(at, task);
      clock_.after(until, [this] { clock_.core->stop(); });
    });
    bench.run(
        settings,
        [first](Core& core) {
          return core.index() == 0 ? first(core) : std::make_unique<Application>();
        },
        server_of(server_options, bench.server));
  }

  Bench bench;

 private:
  Script clock_;
  std::deque<Script> scripts_;
  std::map<Script*, Connection*> connections_;
  std::vector<std::pair<Duration, std::function<void()>>> tasks_;
};

inline std::string results_with(const std::string& streams) {
  return framed(
      R"({"cpu_util_total":1,"cpu_util_user":1,"cpu_util_system":0,"sender_has_retransmits":1,"streams":[)" +
      streams + "]}");
}

// A server that counts as iperf3 does: what it writes, or what it reads in order, from the end of
// its warm-up until TEST_END. It serves one test.
class Iperf3Server {
 public:
  struct Habits {
    std::size_t streams = 1;
    std::uint64_t writes = 0;  // To each stream, at once.
    Duration omit{};
    Duration running_delay{};  // Between its first data and TEST_RUNNING.
    bool takes_streams = true;
  };

  explicit Iperf3Server(const Habits& habits) : habits_(habits) {}

  const run::TestResult& serve(const Options& asked) {
    script_.data = [this](Connection& connection, ByteView data) { return read(connection, data); };
    script_.ended = nullptr;
    bench.run(asked, client_of(asked, bench.client),
              script_.application([this] { script_.core->listen(5201, script_); }));
    return bench.client.result();
  }

  Bench bench;
  std::string parameters;
  Time started_at{};
  Time test_end{};

 private:
  std::size_t read(Connection& connection, ByteView data) {
    const bool is_new =
        std::find(accepted_.begin(), accepted_.end(), &connection) == accepted_.end();
    if (is_new) return accept(connection);
    if (&connection != accepted_[0]) {
      read_[&connection] += data.size();
    } else if (parameters.empty()) {
      parameters.assign(data.begin(), data.end());
      connection.send(bytes_of("\x0a"));
      if (!habits_.takes_streams) script_.core->stop_listening(5201);
    } else if (data[0] == 4 && test_end == 0s) {
      end_test();
    } else if (!results_.empty()) {
      connection.send(bytes_of(std::exchange(results_, {}) + "\x0e"));
    }
    return data.size();
  }

  std::size_t accept(Connection& connection) {
    accepted_.push_back(&connection);
    connection.configure({{"tcp.user_timeout", "0"}});
    if (accepted_.size() == 1) connection.send(bytes_of("\x09"));
    if (accepted_.size() > habits_.streams) start();
    return iperf3::kCookieSize;
  }

  void start() {
    started_at = script_.core->now();
    accepted_[0]->send(bytes_of("\x01"));
    script_.after(habits_.running_delay, [this] { accepted_[0]->send(bytes_of("\x02")); });
    script_.after(habits_.omit, [this] {
      read_.clear();
      zero_ = script_.core->now();
    });
    for (std::size_t stream = 1; stream <= habits_.streams; ++stream)
      accepted_[stream]->send_pattern(habits_.writes);
  }

  void end_test() {
    test_end = script_.core->now();
    std::string list;
    for (std::size_t stream = 1; stream <= habits_.streams; ++stream) {
      list += fmt::format(R"({}{{"id":{},"bytes":{},"start_time":0,"end_time":{}}})",
                          stream == 1 ? "" : ",", stream == 1 ? 1 : stream + 1,
                          habits_.writes + read_[accepted_[stream]], to_seconds(test_end - zero_));
    }
    results_ = results_with(list);
    accepted_[0]->send(bytes_of("\x0d"));
  }

  Habits habits_;
  Script script_;
  std::vector<Connection*> accepted_;
  std::map<Connection*, std::uint64_t> read_;
  Time zero_{};
  std::string results_;
};

}  // namespace ackclock::test
