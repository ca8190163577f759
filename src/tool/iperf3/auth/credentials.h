// The two texts of iperf3's authentication: what a token holds, and the server's list of users.
#pragma once

#include <array>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace ackclock::iperf3 {

struct Credentials {
  std::string user;
  std::string password;
  std::int64_t time = 0;  // Unix seconds, by the client's clock.

  friend bool operator==(const Credentials&, const Credentials&) = default;
};

std::string print(const Credentials& credentials);
std::optional<Credentials> parse_credentials(std::string_view text);

// Lines of NAME,HASH, where HASH is the SHA-256 of "{NAME}PASSWORD" in hexadecimal.
class UserList {
 public:
  enum class Match : std::uint8_t { unknown_user, wrong_password, authorized };

  // Throws ConfigError, which starts with `name`, if the bytes are not text.
  UserList(std::string_view bytes, std::string_view name);

  [[nodiscard]] bool empty() const { return users_.empty(); }
  // Those that are not a user, a comment or blank. They admit nobody.
  [[nodiscard]] const std::vector<unsigned>& bad_lines() const { return bad_lines_; }

  // Its time does not depend on which user matches, or on how much of a hash does.
  [[nodiscard]] Match find(const Credentials& credentials) const;

 private:
  using Digest = std::array<std::uint8_t, 32>;
  struct User {
    Digest name;
    Digest password;
  };

  static Digest sha256(std::string_view text);
  static std::optional<User> parse_line(std::string_view line);

  std::vector<User> users_;
  std::vector<unsigned> bad_lines_;
};

}  // namespace ackclock::iperf3
