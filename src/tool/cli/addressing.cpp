#include "tool/cli/addressing.h"

#include <fmt/core.h>
#include <netdb.h>
#include <netinet/in.h>

#include <algorithm>

#include "api/access.h"
#include "base/text.h"
#include "driver/dpdk/spec.h"
#include "path/pair.h"

namespace ackclock::cli {
namespace {

Address address_of(const addrinfo& entry) {
  if (entry.ai_family == AF_INET) {
    const in_addr& v4 = reinterpret_cast<const sockaddr_in*>(entry.ai_addr)->sin_addr;
    return wire::load_v4(reinterpret_cast<const std::uint8_t*>(&v4));
  }
  return wire::load_v6(reinterpret_cast<const sockaddr_in6*>(entry.ai_addr)->sin6_addr.s6_addr);
}

// It ignores the %IF of a name, which bound_interface() reads.
std::string name_to_look_up(const std::string& given) {
  if (given.find(',') != std::string::npos) {
    throw ConfigError(quote(given) + " is a list, which only -c takes; give one host");
  }
  std::string host = given.substr(0, given.find('%'));
  if (host.size() < given.size() && given.ends_with(']')) host += ']';
  if (host.empty() || host.find('/') != std::string::npos ||
      std::count(host.begin(), host.end(), ':') == 1 || host.find("]:") != std::string::npos) {
    throw ConfigError(quote(host) + " is not a name or an address alone; a port goes after -p");
  }
  const bool bracketed = host.starts_with('[') && host.ends_with(']');
  return bracketed ? host.substr(1, host.size() - 2) : host;
}

std::vector<Address> look_up(const std::string& given) {
  const std::string name = name_to_look_up(given);
  const addrinfo hints{.ai_family = AF_UNSPEC, .ai_socktype = SOCK_STREAM};
  addrinfo* first = nullptr;
  if (const int status = getaddrinfo(name.c_str(), nullptr, &hints, &first); status != 0) {
    throw Error(fmt::format("cannot resolve {}: {}; check the name, or give an address",
                            quote(name), gai_strerror(status)));
  }
  const std::unique_ptr<addrinfo, void (*)(addrinfo*)> entries(first, freeaddrinfo);
  std::vector<Address> addresses;
  for (const addrinfo* entry = first; entry != nullptr; entry = entry->ai_next) {
    addresses.push_back(address_of(*entry));
  }
  return addresses;
}

bool is_any(const Address& address) {
  return address == Address{} || address == Address::parse("0.0.0.0");
}

// As for iperf3, HOST%IF after -c or -B means --bind-dev IF.
std::string bound_interface(const CommandLine& line) {
  std::vector<std::string> names;
  if (const std::optional<std::string> name = line.last("bind-dev")) names.push_back(*name);
  std::vector<std::string> hosts = peer_names(line);
  hosts.push_back(line.last("bind").value_or(""));
  if (line.command() == kQualify && !line.operands().empty())
    hosts.push_back(line.operands().front());
  for (std::string_view host : hosts) {
    if (host.starts_with('[') && host.ends_with(']')) host.remove_suffix(1);
    if (const std::size_t at = host.find('%'); at != host.npos)
      names.emplace_back(host.substr(at + 1));
  }
  for (const std::string& name : names) {
    if (name.empty())
      throw ConfigError("--bind-dev and HOST%IF need an interface's name, as in eth0");
    if (name == names.front()) continue;
    throw ConfigError(fmt::format("the flags name two interfaces, {} and {}; give one",
                                  quote(names.front()), quote(name)));
  }
  return names.empty() ? "" : names.front();
}

void require_bound_interface_to_be_device(const CommandLine& line, const Config& config) {
  const std::string name = bound_interface(line);
  const std::string device = config.get("device.spec");
  if (name.empty() || device.empty()) return;
  const dpdk::Spec spec = dpdk::Spec::parse(device);
  if (spec.is_interface() && spec.target == name) return;
  throw ConfigError(fmt::format(
      "--bind-dev or HOST%IF names the interface {}, but the device is {}; leave one out, or give "
      "--dev '' to share the kernel's interface",
      quote(name), quote(device)));
}

// Those of `host`'s addresses that are in a family that `sharing` may still use.
std::vector<Address> look_up_within(const std::string& host, const dpdk::Sharing& sharing) {
  std::vector<Address> addresses = look_up(host);
  const bool v4 = addresses.front().is_v4();
  std::erase_if(addresses,
                [&](const Address& one) { return !(one.is_v4() ? sharing.ipv4 : sharing.ipv6); });
  if (!addresses.empty()) return addresses;
  throw ConfigError(fmt::format("{} has only an IPv{} address, and -{} or -B asks for IPv{}",
                                quote(host), v4 ? 4 : 6, v4 ? 6 : 4, v4 ? 6 : 4));
}

// The first of `host`'s addresses in a family of `own`.
Address reachable(const std::string& host, const std::vector<wire::Prefix>& own) {
  const std::vector<Address> addresses = look_up(host);
  for (const Address& address : addresses) {
    for (const wire::Prefix& prefix : own) {
      if (prefix.address.is_v4() == address.is_v4()) return address;
    }
  }
  throw ConfigError(
      fmt::format("{0} has only an IPv{1} address, and this end has none; give it one with --ip",
                  quote(host), addresses.front().is_v4() ? 4 : 6));
}

void refuse_own_addressing(const host::NetSettings& net) {
  const char* given = !net.addresses.empty()  ? "--ip"
                      : !net.gateways.empty() ? "--gateway"
                      : net.mac               ? "--mac"
                      : net.vlan != 0         ? "--vlan"
                      : net.address_count > 1 ? "net.address_count"
                                              : nullptr;
  if (given == nullptr) return;
  throw ConfigError(fmt::format(
      "{0} needs a device, as in --dev af_packet:veth0 --ip 198.18.0.1/24. Leave {0} out to share "
      "the kernel's interface and address, of which -B and --bind-dev choose one",
      given));
}

void keep_bound(const std::string& host, std::vector<wire::Prefix>& own) {
  const std::vector<Address> named = look_up(host);
  if (is_any(named.front())) return;
  std::erase_if(own, [&](const wire::Prefix& prefix) {
    return std::find(named.begin(), named.end(), prefix.address) == named.end();
  });
  if (own.empty()) {
    throw ConfigError(fmt::format("-B {} is not an address of this end; give it as --ip {}/{}",
                                  quote(host), named.front().to_string(),
                                  named.front().is_v4() ? 24 : 64));
  }
}

template <typename T>
std::string join(const std::vector<T>& items) {
  std::string list;
  for (const T& item : items) list += (list.empty() ? "" : ",") + item.to_string();
  return list;
}

}  // namespace

bool uses_model_nic(const Config& config) {
  const std::string spec = config.get("device.spec");
  return !spec.empty() && dpdk::Spec::parse(spec).kind == dpdk::Spec::Kind::model;
}

bool shares_kernel(const CommandLine& line, const Config& config) {
  const dpdk::Settings device = ConfigAccess::resolve(config).values.device;
  return (line.command() == kClient || line.command() == kServer) && device.spec.empty() &&
         device.shared;
}

dpdk::Sharing choose_sharing(const CommandLine& line, const Config& config) {
  const config::Settings settings = ConfigAccess::resolve(config).values;
  refuse_own_addressing(settings.host.net);
  const bool serves = line.command() == kServer || settings.test.serve;
  dpdk::Sharing sharing{.port = static_cast<std::uint16_t>(serves ? settings.test.port : 0),
                        .interface = bound_interface(line),
                        .ipv4 = !line.has("version6"),
                        .ipv6 = !line.has("version4")};
  std::vector<Address> bound;
  if (const std::optional<std::string> own = line.last("bind")) {
    bound = look_up_within(*own, sharing);
    // A socket that is bound to :: takes IPv4 too.
    if (bound.front() != Address{}) sharing.ipv4 = std::ranges::any_of(bound, &Address::is_v4);
    sharing.ipv6 = !std::ranges::all_of(bound, &Address::is_v4);
  }
  if (const std::optional<std::string> host = line.last("client");
      host && !shares_endpoint(line, config)) {
    sharing.peer = look_up_within(*host, sharing).front();
    std::erase_if(bound, [&](const Address& own) { return own.is_v4() != sharing.peer->is_v4(); });
  }
  if (!bound.empty() && !is_any(bound.front())) sharing.bound = bound.front();
  return sharing;
}

bool shares_endpoint(const CommandLine& line, const Config& config) {
  return line.command() == kClient &&
         (peer_names(line).size() > 1 || config.get("test.serve") == "true");
}

std::vector<iperf3::Peer> find_peers(const CommandLine& line, const Config& config,
                                     const std::optional<dpdk::Sharing>& sharing) {
  const std::vector<std::string> names = peer_names(line);
  for (const std::string& name : names) name_to_look_up(name);  // A typing error fails them all.
  if (!sharing) {
    const std::vector<wire::Prefix> own = ConfigAccess::resolve(config).values.host.net.addresses;
    return resolve_peers(names, [&own](const std::string& name) { return reachable(name, own); });
  }
  dpdk::Sharing families = *sharing;
  if (sharing->bound) (sharing->bound->is_v4() ? families.ipv6 : families.ipv4) = false;
  return resolve_peers(names, [&families](const std::string& name) {
    return look_up_within(name, families).front();
  });
}

void require_device_and_address(const Config& config) {
  const config::Settings settings = ConfigAccess::resolve(config).values;
  if (settings.device.spec.empty()) {
    throw ConfigError(
        std::string(settings.device.shared ? "this" : "with device.shared off, ackclock") +
        " needs a device and an address of its own, as in --dev af_packet:veth0 --ip "
        "198.18.0.1/24. "
        "`ackclock check` lists the devices");
  }
  dpdk::Spec::parse_real(settings.device.spec);
  if (settings.host.net.addresses.empty()) {
    throw ConfigError("this end needs an address of its own, as in --ip 198.18.0.1/24");
  }
}

void choose_own_addresses(const CommandLine& line, Config& config) {
  if (shares_kernel(line, config)) return;
  require_bound_interface_to_be_device(line, config);
  const bool v4 = line.has("version4");
  const bool one_family = v4 || line.has("version6");
  const std::optional<std::string> bound = line.last("bind");
  if (!one_family && !bound) return;

  host::Settings host = ConfigAccess::resolve(config).values.host;
  const bool in_process = (line.command() & (kLoop | kSim)) != 0 || uses_model_nic(config);
  if (in_process) host = path::settings_of(path::End::client, host);
  std::vector<wire::Prefix>& own = host.net.addresses;
  if (bound) keep_bound(*bound, own);
  if (one_family) {
    std::erase_if(own, [v4](const wire::Prefix& prefix) { return prefix.address.is_v4() != v4; });
    if (own.empty()) {
      throw ConfigError(fmt::format("-{0} needs an IPv{0} address, given with --ip", v4 ? 4 : 6));
    }
  }
  std::erase_if(host.net.gateways, [&own](const Address& gateway) {
    return own.size() == 1 && gateway.is_v4() != own.front().address.is_v4();
  });
  config.set("net.address", join(own)).set("net.gateway", join(host.net.gateways));
}

Address resolve_server(const std::string& host, const Config& config) {
  const std::vector<wire::Prefix> own = ConfigAccess::resolve(config).values.host.net.addresses;
  return reachable(host, own);
}

}  // namespace ackclock::cli
