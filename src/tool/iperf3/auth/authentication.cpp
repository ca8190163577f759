#include "tool/iperf3/auth/authentication.h"

#include <fmt/core.h>
#include <openssl/evp.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdint>
#include <cstdlib>
#include <ctime>

#include "base/text.h"
#include "base/units.h"
#include "config/config_file.h"

namespace ackclock::iperf3 {
namespace {

constexpr const char* kPasswordVariable = "IPERF3_PASSWORD";
// Of a 16,384-bit key, OpenSSL's largest. It bounds what waits for the thread.
constexpr std::size_t kLongestToken = 2732;

bool is_regular_file(const std::string& path) {
  struct stat status {};
  return stat(path.c_str(), &status) == 0 && S_ISREG(status.st_mode);
}

void refuse_raw(const run::TestSetup& setup) {
  if (!setup.test.raw) return;
  throw ConfigError("authentication needs iperf3's protocol, so it excludes --raw");
}

}  // namespace

void ask_for_password(const config::AuthSettings& auth) {
  if (auth.username.empty() || auth.public_key.empty()) return;
  if (std::getenv(kPasswordVariable) != nullptr || isatty(STDIN_FILENO) == 0) return;
  std::array<char, 1024> typed{};
  if (EVP_read_pw_string(typed.data(), typed.size() - 1, "Password: ", 0) != 0) {
    throw Error("no password was typed");
  }
  setenv(kPasswordVariable, typed.data(), 1);
  OPENSSL_cleanse(typed.data(), typed.size());
}

std::shared_ptr<TokenMaker> TokenMaker::of(const run::TestSetup& setup) {
  const config::AuthSettings& auth = setup.test.auth;
  if (auth.username.empty() && auth.public_key.empty()) return nullptr;
  if (auth.username.empty() || auth.public_key.empty()) {
    throw ConfigError("to log in, a client needs both --username and --rsa-public-key-path");
  }
  refuse_raw(setup);
  const char* password = std::getenv(kPasswordVariable);
  if (password == nullptr || trim(password).empty()) {
    throw ConfigError("--username needs a password; set IPERF3_PASSWORD, or type it at a terminal");
  }
  auto maker = std::make_shared<TokenMaker>(auth, password, !setup.simulated);
  if (maker->token_at(std::time(nullptr)).empty()) {
    throw ConfigError("the name and the password are too long for this key; use a larger key");
  }
  return maker;
}

TokenMaker::TokenMaker(const config::AuthSettings& auth, std::string password, bool threaded)
    : key_(auth.public_key, RsaKey::Half::public_key, auth.pkcs1_padding),
      user_(auth.username),
      password_(std::move(password)),
      thread_(threaded, SIZE_MAX) {}

std::string TokenMaker::token_at(std::int64_t unix_time) const {
  return key_.encrypt(print(Credentials{user_, password_, unix_time})).value_or("");
}

void TokenMaker::make(std::function<void(std::string)> done) {
  // There is one job for each peer, and it is refused only when the endpoint has stopped.
  std::ignore =
      thread_.submit([this, done = std::move(done)] { done(token_at(std::time(nullptr))); });
}

std::shared_ptr<TokenChecker> TokenChecker::of(const run::TestSetup& setup) {
  const config::AuthSettings& auth = setup.test.auth;
  if (auth.private_key.empty() && auth.users.empty()) return nullptr;
  if (auth.private_key.empty() || auth.users.empty()) {
    throw ConfigError(
        "to authenticate, a server needs both --rsa-private-key-path and --authorized-users-path");
  }
  refuse_raw(setup);
  auto checker = std::make_shared<TokenChecker>(auth, !setup.simulated);
  const UserList& users = checker->users_;
  const auto warn = [&setup](std::string text) {
    setup.observer({0, run::Warning{std::move(text)}});
  };
  // Never the line itself, which may be a password.
  for (const unsigned line : users.bad_lines()) {
    const std::string fault = fmt::format(
        "{}:{}: this line admits nobody; write NAME,HASH in UTF-8, where HASH is the SHA-256 of "
        "{{NAME}}PASSWORD",
        printable(auth.users), line);
    if (users.empty()) throw ConfigError(fault);
    warn(fault);
  }
  if (users.empty()) warn(printable(auth.users) + " lists no user, so every client is refused");
  return checker;
}

TokenChecker::TokenChecker(const config::AuthSettings& auth, bool threaded)
    : auth_(auth),
      key_(auth.private_key, RsaKey::Half::private_key, auth.pkcs1_padding),
      users_(read_users()),
      users_can_change_(is_regular_file(auth.users)),
      thread_(threaded) {}

UserList TokenChecker::read_users() const {
  return {config::read_small_file(auth_.users, "user list"), printable(auth_.users)};
}

std::string TokenChecker::refusal_at(std::string_view token, std::int64_t unix_time) try {
  // As in iperf3, a change to the file holds from the next client on.
  if (users_can_change_) users_ = read_users();
  const std::optional<std::string> text = key_.decrypt(token);
  const std::optional<Credentials> credentials = parse_credentials(text.value_or(""));
  const UserList::Match match = users_.find(credentials.value_or(Credentials{}));
  if (!credentials) {
    return fmt::format("its token is malformed, or made with another key or padding; {}",
                       auth_.pkcs1_padding ? "iperf3 from 3.17 does not use PKCS #1 by default"
                                           : "iperf3 before 3.17 needs --use-pkcs1-padding here");
  }
  // An unknown name may be a password that was typed in the wrong place.
  if (match == UserList::Match::unknown_user) return "its user is not listed";
  if (match == UserList::Match::wrong_password) {
    return "the password of " + quote(credentials->user) + " is wrong";
  }
  const std::int64_t skew = std::abs(credentials->time - unix_time);
  if (skew <= auth_.time_skew / 1s) return "";
  return fmt::format("the token of {} is {} s from this clock, and --time-skew-threshold allows {}",
                     quote(credentials->user), skew, print_duration(auth_.time_skew));
} catch (const std::exception& error) {
  return error.what();
}

void TokenChecker::check(std::string token, const std::function<void(std::string)>& done) {
  if (token.empty()) return done("it sent no token, and this server has a key");
  if (token.size() > kLongestToken) return done("its token is too long to be one");
  const bool taken = thread_.submit(
      [this, token = std::move(token), done] { done(refusal_at(token, std::time(nullptr))); });
  if (!taken) done("too many tokens are waiting to be checked");
}

}  // namespace ackclock::iperf3
