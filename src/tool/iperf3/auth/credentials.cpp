#include "tool/iperf3/auth/credentials.h"

#include <fmt/core.h>
#include <openssl/crypto.h>
#include <openssl/evp.h>

#include <charconv>

#include "ackclock/types.h"
#include "base/text.h"
#include "config/config_encoding.h"

namespace ackclock::iperf3 {
namespace {

// Empty if the line has another label.
std::string_view after_label(std::string_view line, std::string_view label) {
  return line.starts_with(label) ? trim(line.substr(label.size())) : std::string_view();
}

// A spreadsheet puts quotes round a cell, or round a whole line that it took for one.
std::string_view without_quotes(std::string_view cell) {
  if (cell.starts_with('"')) cell.remove_prefix(1);
  if (cell.ends_with('"')) cell.remove_suffix(1);
  return trim(cell);
}

}  // namespace

std::string print(const Credentials& credentials) {
  return fmt::format("user: {}\npwd:  {}\nts:   {}", credentials.user, credentials.password,
                     credentials.time);
}

std::optional<Credentials> parse_credentials(std::string_view text) {
  const std::vector<std::string_view> lines = split(trim(text.substr(0, text.find('\0'))), '\n');
  if (lines.size() != 3) return std::nullopt;
  Credentials read{.user = std::string(after_label(lines[0], "user:")),
                   .password = std::string(after_label(lines[1], "pwd:"))};
  const std::string_view digits = after_label(lines[2], "ts:");
  const auto [end, error] = std::from_chars(digits.begin(), digits.end(), read.time);
  if (error != std::errc{} || end != digits.end() || read.time < 0) return std::nullopt;
  if (read.user.empty() || read.password.empty()) return std::nullopt;
  return read;
}

UserList::UserList(std::string_view bytes, std::string_view name) {
  const std::string text = config::decode_text(bytes, name);
  unsigned number = 0;
  for (const std::string_view line : split(text, '\n')) {
    ++number;
    const bool blank = line.find_first_not_of(",;\t\" ") == std::string_view::npos;
    if (blank || without_quotes(line).starts_with('#')) continue;
    if (const std::optional<User> user = parse_line(line)) {
      users_.push_back(*user);
    } else {
      bad_lines_.push_back(number);
    }
  }
}

std::optional<UserList::User> UserList::parse_line(std::string_view line) {
  const std::size_t comma = line.find(',');
  const std::size_t separator = comma != std::string_view::npos ? comma : line.find_first_of(";\t");
  if (separator == std::string_view::npos) return std::nullopt;
  const std::vector<std::string_view> cells = split(line, line[separator]);
  const std::string_view name = without_quotes(cells[0]);
  if (name.empty() || name.find(config::kUndecodable) != std::string_view::npos)
    return std::nullopt;

  User user{.name = sha256(name), .password = {}};
  std::string_view hash = without_quotes(cells[1]);
  hash = hash.substr(0, hash.find_first_of(" \t"));  // sha256sum adds the name of its input.
  if (hash.size() != 2 * user.password.size()) return std::nullopt;
  for (std::uint8_t& byte : user.password) {
    const char* next = hash.data() + 2;
    if (std::from_chars(hash.data(), next, byte, 16).ptr != next) return std::nullopt;
    hash.remove_prefix(2);
  }
  return user;
}

UserList::Match UserList::find(const Credentials& credentials) const {
  const User given{sha256(credentials.user),
                   sha256(fmt::format("{{{}}}{}", credentials.user, credentials.password))};
  const auto same = [](const Digest& a, const Digest& b) {
    return static_cast<unsigned>(CRYPTO_memcmp(a.data(), b.data(), a.size()) == 0);
  };
  unsigned known = 0;
  unsigned authorized = 0;
  for (const User& user : users_) {
    const unsigned same_name = same(user.name, given.name);
    known |= same_name;
    authorized |= same_name & same(user.password, given.password);
  }
  return static_cast<Match>(known + authorized);
}

UserList::Digest UserList::sha256(std::string_view text) {
  Digest digest{};
  if (EVP_Digest(text.data(), text.size(), digest.data(), nullptr, EVP_sha256(), nullptr) != 1) {
    throw Error("OpenSSL cannot compute SHA-256; check its configuration");
  }
  return digest;
}

}  // namespace ackclock::iperf3
