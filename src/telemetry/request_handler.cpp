#include "telemetry/request_handler.h"

#include <fmt/core.h>
#include <unistd.h>

#include <nlohmann/json.hpp>

#include "base/text.h"
#include "telemetry/latency_json.h"
#include "telemetry/request_server.h"

namespace ackclock::telemetry {
namespace {

using Json = nlohmann::ordered_json;

Json parse(std::string_view request) {
  if (request.size() > RequestServer::kMaxRequest) {
    throw ConfigError(fmt::format("a request has at most {} bytes", RequestServer::kMaxRequest));
  }
  const auto bound_depth = [](int depth, Json::parse_event_t /*event*/, Json& /*value*/) {
    if (depth > 4) throw ConfigError("the request is nested too deep");
    return true;
  };
  Json json = Json::parse(request, bound_depth, false);
  if (!json.is_object()) {
    throw ConfigError(R"(a request is one line of JSON, such as {"command":"stats"})");
  }
  return json;
}

std::size_t read_flow_limit(const Json& flows) {
  if (flows.is_null()) return 100;
  if (!flows.is_number_unsigned() || flows > RequestHandler::kMaxFlows) {
    throw ConfigError(fmt::format("flows takes a number from 0 to {}", RequestHandler::kMaxFlows));
  }
  return flows.get<std::size_t>();
}

Options read_assignments(const Json& settings) {
  if (!settings.is_object()) throw ConfigError("settings takes an object of keys and values");
  Options assignments;
  for (const auto& entry : settings.items()) {
    const Json& value = entry.value();
    if (value.is_structured() || value.is_null()) {
      throw ConfigError(quote(entry.key()) + " takes a string, a number or a boolean");
    }
    assignments.emplace_back(entry.key(),
                             value.is_string() ? value.get<std::string>() : value.dump());
  }
  return assignments;
}

Json describe(const Snapshot::Flow& flow) {
  const ConnectionInfo& info = flow.info;
  Json json;
  const auto put = [&json](std::initializer_list<std::pair<const char*, std::uint64_t>> fields) {
    for (const auto& [key, value] : fields) json[key] = value;
  };
  put({{"id", info.id}, {"core", flow.core}});
  json["local"] = info.local.to_string();
  json["remote"] = info.remote.to_string();
  json["state"] = info.state;
  json["congestion"] = info.congestion;
  json["recovery"] = info.recovery;
  put({{"bytes_sent", info.bytes_sent},
       {"bytes_acked", info.bytes_acked},
       {"bytes_received", info.bytes_received},
       {"retransmits", info.retransmits},
       {"fast_retransmits", info.fast_retransmits},
       {"timeouts", info.timeouts},
       {"cwnd", info.cwnd},
       {"ssthresh", info.ssthresh},
       {"flight", info.flight},
       {"send_window", info.send_window},
       {"receive_window", info.receive_window},
       {"mss", info.mss},
       {"path_mtu", info.path_mtu}});
  json["rtt"] = to_seconds(info.rtt);
  json["rtt_variation"] = to_seconds(info.rtt_variation);
  json["min_rtt"] = to_seconds(info.min_rtt);
  json["rto"] = to_seconds(info.rto);
  json["age"] = to_seconds(info.age);
  for (const Limit& limit : kLimits) {
    json["limited"][std::string(limit.name)] = to_seconds(info.limited.*limit.field);
    json["waited"][std::string(limit.name)] = to_seconds(flow.waits.*limit.field);
  }
  json["link"] = to_json(flow.link);
  if (flow.carries_transactions) json["transactions"] = true;
  return json;
}

}  // namespace

RequestHandler::RequestHandler(path::Runtime& runtime, SnapshotCollector& collector,
                               config::Settings settings, ControlPlane::SettingsChanged changed)
    : runtime_(runtime),
      collector_(collector),
      settings_(std::move(settings)),
      changed_(std::move(changed)) {}

std::string RequestHandler::answer(std::string_view request) {
  Json reply;
  try {
    Json json = parse(request);
    if (json["command"] == "stats") {
      reply = stats(read_flow_limit(json["flows"]));
    } else if (json["command"] == "set") {
      reply = set(read_assignments(json["settings"]));
    } else {
      throw ConfigError("the commands are stats and set");
    }
  } catch (const Error& error) {
    reply = {{"format", 1}, {"error", error.what()}};
  }
  return reply.dump(-1, ' ', false, Json::error_handler_t::replace) + '\n';
}

Json RequestHandler::stats(std::size_t max_flows) {
  const Snapshot snapshot = collector_.take(max_flows);
  Json reply = to_json(snapshot.stats);
  for (std::size_t core = 0; core < snapshot.responding.size(); ++core) {
    reply["cores"][core]["responding"] = static_cast<bool>(snapshot.responding[core]);
  }
  reply["endpoint"] = {{"version", ACKCLOCK_VERSION},
                       {"pid", getpid()},
                       {"device", runtime_.nodes().front()->device().name()},
                       {"uptime", to_seconds(std::chrono::steady_clock::now() - started_)}};
  if (!snapshot.latencies.empty()) {
    reply["transactions"] = {{"latency_us", to_json(snapshot.latencies.distribution())},
                             {"histogram_ns", to_json(snapshot.latencies.buckets())}};
  }
  Json& flows = reply["flows"] = Json::array();
  for (const Snapshot::Flow& flow : snapshot.flows) flows.push_back(describe(flow));
  return reply;
}

// The assignments are first made on a copy, so that either all of them apply or none does.
Json RequestHandler::set(const Options& assignments) {
  SettingList list;
  config::declare(list, settings_);
  std::vector<const Setting*> shown;
  for (const auto& [key, value] : assignments) {
    const Setting& setting = list.find(key);
    if (!setting.live) {
      throw ConfigError(fmt::format(
          "{} cannot change while the endpoint runs; `ackclock set` alone lists what can",
          setting.key));
    }
    shown.push_back(&setting);
  }
  if (assignments.empty()) {
    for (const Setting& setting : list.all()) {
      if (setting.live) shown.push_back(&setting);
    }
  } else {
    apply(config::resolve(assignments, settings_));
  }
  Json values = Json::object();
  for (const Setting* setting : shown) {
    values[setting->key] = setting->print();
    if (!assignments.empty()) log::debug("set {} = {}", setting->key, printable(setting->print()));
  }
  return {{"format", 1}, {"settings", values}};
}

void RequestHandler::apply(const config::Settings& settings) {
  // This comes first, since it is the only step that can still fail.
  if (settings.path != settings_.path) runtime_.set_path(settings.path);
  for (host::Node* node : runtime_.nodes()) node->reconfigure(settings.host);
  if (settings.log.level != settings_.log.level) log::set_level(settings.log.level);
  settings_ = settings;
  if (changed_) changed_(settings_);
}

}  // namespace ackclock::telemetry
