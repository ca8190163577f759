#include "tool/cli/peer_list.h"

#include <fmt/core.h>

#include <algorithm>
#include <atomic>
#include <future>
#include <map>

#include "api/access.h"
#include "base/text.h"

namespace ackclock::cli {

std::vector<std::string> peer_names(const CommandLine& line) {
  const std::optional<std::string> list = line.last("client");
  if (!list || line.command() != kClient) return {};
  if (list->find(',') == std::string::npos) return {*list};
  std::vector<std::string> names;
  for (const std::string_view name : split(*list)) {
    if (name.empty()) {
      throw ConfigError(fmt::format("-c: peer {} of the list is empty; write it as in -c A,B,C",
                                    names.size() + 1));
    }
    names.emplace_back(name);
  }
  return names;
}

std::vector<iperf3::Peer> resolve_peers(const std::vector<std::string>& names,
                                        const std::function<Address(const std::string&)>& resolve) {
  // These threads only wait for the resolver, which can take seconds for each name.
  constexpr std::size_t kLookUpsAtOnce = 32;
  std::vector<iperf3::Peer> peers(names.size());
  std::atomic<std::size_t> next = 0;
  const auto look_up_rest = [&] {
    for (std::size_t index = next++; index < names.size(); index = next++) {
      peers[index].name = names[index];
      try {
        peers[index].address = resolve(names[index]);
      } catch (const Error& error) {
        peers[index].error = error.what();
      }
    }
  };
  std::vector<std::future<void>> threads(std::min(names.size(), kLookUpsAtOnce));
  for (std::future<void>& thread : threads) thread = std::async(look_up_rest);
  for (std::future<void>& thread : threads) thread.get();

  std::map<decltype(Address::bytes), std::string> seen;
  for (const iperf3::Peer& peer : peers) {
    if (!peer.address) continue;
    const auto [earlier, is_new] = seen.emplace(peer.address->bytes, peer.name);
    if (is_new) continue;
    const std::string names_of_it =
        earlier->second == peer.name
            ? ""
            : fmt::format(", as {} and {}", quote(earlier->second), quote(peer.name));
    throw ConfigError(fmt::format("-c names {} twice{}; give it once, and -P for more streams",
                                  peer.address->to_string(), names_of_it));
  }
  return peers;
}

void fit_limits_to_peers(std::size_t peers, Config& config) {
  const config::Settings settings = ConfigAccess::resolve(config).values;
  // A file may have it for -s. Here it would turn all peers but the first away.
  config.set("server.one_off", "false");
  const auto raise = [&config](const char* key, std::size_t present, std::size_t wanted) {
    if (wanted > present && !is_set(config, key)) config.set(key, std::to_string(wanted));
  };
  constexpr std::size_t kSpare = 64;
  constexpr std::size_t kMost = 10'000;  // That server.max_clients takes.
  const std::size_t wanted = std::min(peers + kSpare, kMost);
  raise("host.max_neighbours", settings.host.limits.ip.max_neighbours, wanted);
  if (settings.test.serve && peers > 1) {
    raise("server.max_clients", settings.server.max_clients, wanted);
  }
}

}  // namespace ackclock::cli
