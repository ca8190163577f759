#include "telemetry/metrics.h"

#include <fmt/core.h>
#include <netinet/in.h>
#include <prometheus/metric_family.h>
#include <prometheus/text_serializer.h>
#include <sys/socket.h>

#include <limits>

#include "base/text.h"
#include "wire/address.h"

namespace ackclock::telemetry {
namespace {

using prometheus::MetricFamily;
using prometheus::MetricType;

MetricFamily family(std::string_view name, std::string_view help, MetricType type) {
  const std::string_view suffix = type == MetricType::Counter ? "_total" : "";
  return {
      .name = fmt::format("ackclock_{}{}", name, suffix), .help = std::string(help), .type = type};
}

void add(MetricFamily& family, std::string label, std::string_view text, double value) {
  prometheus::ClientMetric& metric = family.metric.emplace_back();
  metric.label.push_back({std::move(label), std::string(text)});
  metric.counter.value = metric.gauge.value = metric.untyped.value = value;
}

// Prometheus wants seconds, and keeps "_total" for the end of a name.
std::string name_in_seconds(std::string_view name) {
  const std::size_t sum = name.rfind("_total_ns");
  return sum != std::string_view::npos
             ? fmt::format("{}_sum_seconds", name.substr(0, sum))
             : fmt::format("{}_seconds", name.substr(0, name.rfind("_ns")));
}

MetricFamily per_core(const CounterInfo& counter, const std::vector<CoreCounters>& cores) {
  const bool rises = counter.kind == CounterInfo::Kind::counter;
  const bool is_time = counter.unit == "nanoseconds";
  MetricFamily result = family(is_time ? name_in_seconds(counter.name) : std::string(counter.name),
                               counter.help, rises ? MetricType::Counter : MetricType::Gauge);
  for (std::size_t core = 0; core < cores.size(); ++core) {
    add(result, "core", std::to_string(core),
        static_cast<double>(cores[core].*counter.field) / (is_time ? 1e9 : 1));
  }
  return result;
}

MetricFamily responding(const std::vector<bool>& cores) {
  MetricFamily result =
      family("core_responding", "Whether the core's loop turns", MetricType::Gauge);
  for (std::size_t core = 0; core < cores.size(); ++core) {
    add(result, "core", std::to_string(core), cores[core] ? 1 : 0);
  }
  return result;
}

MetricFamily shares(const Diagnosis& diagnosis) {
  MetricFamily result = family(
      "limited_ratio", "Share of the present senders' time spent at each limit", MetricType::Gauge);
  for (std::size_t index = 0; index < kLimits.size(); ++index) {
    add(result, "limit", kLimits.at(index).name, diagnosis.shares.at(index));
  }
  return result;
}

MetricFamily decided(const Diagnosis& diagnosis) {
  MetricFamily result = family("limited_decided", "Whether the evidence decides the largest limit",
                               MetricType::Gauge);
  result.metric.emplace_back().gauge.value = diagnosis.decided ? 1 : 0;
  return result;
}

MetricFamily link_state(const LinkUse& link) {
  MetricFamily result =
      family("link_state", "1 for the state in which the present senders find the link",
             MetricType::Gauge);
  for (std::size_t index = 0; index < kLinkStateNames.size(); ++index) {
    add(result, "state", kLinkStateNames.at(index),
        index == static_cast<std::size_t>(link.state) ? 1 : 0);
  }
  return result;
}

MetricFamily link_capacity(const LinkUse& link) {
  MetricFamily result = family("link_capacity_bytes_per_second",
                               "Payload that the path was shown to carry", MetricType::Gauge);
  add(result, "bound", link.capacity_is_known ? "exact" : "lower", link.capacity / 8);
  return result;
}

// Its bounds are 1, 2 and 5 times the powers of ten, each true to within 1%.
MetricFamily transaction_latency(const Histogram& latencies) {
  MetricFamily result = family("transaction_latency_seconds",
                               "Latency of the completed transactions", MetricType::Histogram);
  prometheus::ClientMetric::Histogram& histogram = result.metric.emplace_back().histogram;
  histogram.sample_count = latencies.count();
  histogram.sample_sum = to_seconds(latencies.mean()) * static_cast<double>(latencies.count());
  const std::vector<Histogram::Bucket> buckets = latencies.buckets();
  auto next = buckets.begin();
  std::uint64_t count = 0;
  for (Duration power = 1us; power <= 10s; power *= 10) {
    for (const Duration bound : {power, 2 * power, 5 * power}) {
      for (; next != buckets.end() && next->lowest <= bound; ++next) count += next->count;
      histogram.bucket.push_back({count, to_seconds(bound)});
    }
  }
  histogram.bucket.push_back({latencies.count(), std::numeric_limits<double>::infinity()});
  return result;
}

// Untyped, since a driver does not say which of its statistics only rise.
MetricFamily device(const std::vector<path::Runtime::Statistic>& statistics) {
  MetricFamily result =
      family("device_statistic", "The device's own statistics", MetricType::Untyped);
  for (const auto& [name, value] : statistics)
    add(result, "name", name, static_cast<double>(value));
  return result;
}

std::string response(std::string_view status, std::string_view body, bool head_only = false) {
  return fmt::format(
      "HTTP/1.1 {}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n"
      "Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
      status, body.size(), head_only ? "" : body);
}

bool bind_to(const Descriptor& socket, const SocketAddress& address) {
  const auto bind_as = [&](const auto& name) {
    return bind(socket.get(), reinterpret_cast<const sockaddr*>(&name), sizeof name) == 0;
  };
  const std::uint8_t* bytes = wire::wire_bytes(address.ip).data();
  if (address.ip.is_v4()) {
    return bind_as(sockaddr_in{AF_INET, htons(address.port), wire::load<in_addr>(bytes)});
  }
  return bind_as(sockaddr_in6{AF_INET6, htons(address.port), 0, wire::load<in6_addr>(bytes)});
}

}  // namespace

std::string format_metrics(const Snapshot& snapshot) {
  std::vector<MetricFamily> families{family("build_info", "Always 1", MetricType::Gauge),
                                     responding(snapshot.responding),
                                     shares(snapshot.stats.diagnosis)};
  add(families.front(), "version", ACKCLOCK_VERSION, 1);
  for (const CounterInfo& counter : kCounters) {
    families.push_back(per_core(counter, snapshot.stats.cores));
  }
  const Diagnosis& diagnosis = snapshot.stats.diagnosis;
  families.push_back(decided(diagnosis));
  families.push_back(link_state(diagnosis.link));
  if (diagnosis.link.capacity > 0) families.push_back(link_capacity(diagnosis.link));
  if (!snapshot.latencies.empty()) families.push_back(transaction_latency(snapshot.latencies));
  if (!snapshot.stats.device.empty()) families.push_back(device(snapshot.stats.device));
  return prometheus::TextSerializer().Serialize(families);
}

std::string answer_http(std::string_view request, SnapshotCollector& collector) {
  const std::vector<std::string_view> words = split(request.substr(0, request.find('\r')), ' ');
  if (words.size() != 3 || !words[2].starts_with("HTTP/1.")) {
    return response("400 Bad Request", "This is HTTP/1.1.\n");
  }
  const bool head_only = words[0] == "HEAD";
  if (words[0] != "GET" && !head_only) return response("405 Method Not Allowed", "Use GET.\n");
  if (words[1].substr(0, words[1].find('?')) != "/metrics") {
    return response("404 Not Found", "See /metrics.\n", head_only);
  }
  return response("200 OK", format_metrics(collector.take(0)), head_only);
}

Descriptor listen_for_scrapes(const SocketAddress& address) {
  Descriptor listener(socket(address.ip.is_v4() ? AF_INET : AF_INET6,
                             SOCK_STREAM | SOCK_NONBLOCK | SOCK_CLOEXEC, 0));
  const int yes = 1;
  if (!listener.valid() ||
      setsockopt(listener.get(), SOL_SOCKET, SO_REUSEADDR, &yes, sizeof yes) != 0 ||
      !bind_to(listener, address) || listen(listener.get(), SOMAXCONN) != 0) {
    const std::string why = std::generic_category().message(errno);
    throw Error(fmt::format(
        "cannot serve metrics on {}: {}; give --metrics a free port, on an address that the kernel "
        "has (not the one in --ip)",
        address.to_string(), why));
  }
  return listener;
}

}  // namespace ackclock::telemetry
