#include "wire/address.h"

#include <arpa/inet.h>
#include <fmt/core.h>

#include <charconv>

#include "base/text.h"

namespace ackclock {

Address Address::parse(std::string_view text) {
  const std::string terminated(text);
  std::array<std::uint8_t, 16> raw{};
  if (terminated.find('\0') == std::string::npos) {
    if (inet_pton(AF_INET, terminated.c_str(), raw.data()) == 1) return wire::load_v4(raw.data());
    if (inet_pton(AF_INET6, terminated.c_str(), raw.data()) == 1) return Address{raw};
  }
  throw ConfigError(fmt::format("'{}' is not an IP address; write it as 198.18.0.1 or 2001:2::1",
                                printable(text)));
}

bool Address::is_v4() const { return wire::is_v4(*this); }

std::string Address::to_string() const {
  std::array<char, INET6_ADDRSTRLEN> text{};
  inet_ntop(is_v4() ? AF_INET : AF_INET6, wire::wire_bytes(*this).data(), text.data(), text.size());
  return text.data();
}

std::string SocketAddress::to_string() const {
  return ip.is_v4() ? fmt::format("{}:{}", ip.to_string(), port)
                    : fmt::format("[{}]:{}", ip.to_string(), port);
}

namespace wire {
namespace {

template <typename T>
bool parse_whole(std::string_view text, T& value, int base) {
  const char* end = text.data() + text.size();
  const auto result = std::from_chars(text.data(), end, value, base);
  return result.ec == std::errc{} && result.ptr == end;
}

}  // namespace

Mac Mac::parse(std::string_view text) {
  Mac mac;
  bool good = text.size() == 3 * mac.bytes.size() - 1;
  for (std::size_t i = 0; good && i < mac.bytes.size(); ++i) {
    good = parse_whole(text.substr(3 * i, 2), mac.bytes[i], 16) &&
           (i == 0 || text[3 * i - 1] == ':' || text[3 * i - 1] == '-');
  }
  if (!good) {
    throw ConfigError(
        fmt::format("'{}' is not a MAC address; write it as 02:00:00:00:00:01", printable(text)));
  }
  return mac;
}

std::string Mac::to_string() const {
  return fmt::format("{:02x}:{:02x}:{:02x}:{:02x}:{:02x}:{:02x}", bytes[0], bytes[1], bytes[2],
                     bytes[3], bytes[4], bytes[5]);
}

Address add(Address address, std::uint32_t offset) {
  store_be32(&address.bytes[12], low_bits(address) + offset);
  return address;
}

bool is_unicast(const Address& address) {
  if (is_v4(address)) {
    const std::uint8_t first = address.bytes[12];
    return first != 0 && first != 127 && first < 224;
  }
  return address.bytes[0] != 0xff && address != Address{} && address != add(Address{}, 1);
}

Prefix Prefix::parse(std::string_view text) {
  const std::size_t slash = text.find('/');
  Prefix prefix{Address::parse(text.substr(0, slash))};
  const unsigned bits = is_v4(prefix.address) ? 32 : 128;
  if (slash == std::string_view::npos || !parse_whole(text.substr(slash + 1), prefix.length, 10) ||
      prefix.length > bits) {
    throw ConfigError(fmt::format("'{}' needs a prefix length from 0 to {}, as in {}/{}",
                                  printable(text), bits, prefix.address.to_string(),
                                  bits == 32 ? 24 : 64));
  }
  return prefix;
}

std::string Prefix::to_string() const { return fmt::format("{}/{}", address.to_string(), length); }

Prefix Prefix::network() const {
  Prefix result = *this;
  unsigned kept = length + (is_v4(address) ? 96 : 0);
  for (std::uint8_t& byte : result.address.bytes) {
    const unsigned bits = std::min(kept, 8U);
    byte &= static_cast<std::uint8_t>(0xff00U >> bits);
    kept -= bits;
  }
  return result;
}

bool Prefix::contains(const Address& other) const {
  if (is_v4(other) != is_v4(address)) return false;
  const unsigned kept = length + (is_v4(address) ? 96 : 0);
  // A word at a time, since each new connection asks several times.
  for (unsigned bit = 0; bit < kept; bit += 32) {
    const std::uint32_t differing =
        load_be32(&address.bytes[bit / 8]) ^ load_be32(&other.bytes[bit / 8]);
    if (differing >> (32 - std::min(kept - bit, 32U)) != 0) return false;
  }
  return true;
}

}  // namespace wire
}  // namespace ackclock
