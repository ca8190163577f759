// iperf3's authentication. A client encrypts its name, its password and the time with the server's
// public key, and sends that token among its parameters.
#pragma once

#include "tool/iperf3/auth/credentials.h"
#include "tool/iperf3/auth/job_thread.h"
#include "tool/iperf3/auth/rsa_key.h"
#include "tool/run/test_setup.h"

namespace ackclock::iperf3 {

// If a client is to log in and IPERF3_PASSWORD is not set, asks at the terminal and sets it.
void ask_for_password(const config::AuthSettings& auth);

// The answers of both classes come from a thread of their own. Call stop() before the core that
// they are posted to is gone.

class TokenMaker {
 public:
  // Null if the client is not to log in. Throws ConfigError.
  static std::shared_ptr<TokenMaker> of(const run::TestSetup& setup);
  TokenMaker(const config::AuthSettings& auth, std::string password, bool threaded);

  // Empty if the name and the password do not fit.
  [[nodiscard]] std::string token_at(std::int64_t unix_time) const;
  void make(std::function<void(std::string token)> done);
  void stop() { thread_.stop(); }

 private:
  RsaKey key_;
  std::string user_;
  std::string password_;
  JobThread thread_;
};

class TokenChecker {
 public:
  // Null if the server has no key. Throws ConfigError.
  static std::shared_ptr<TokenChecker> of(const run::TestSetup& setup);
  TokenChecker(const config::AuthSettings& auth, bool threaded);

  // Why the token admits nobody, for the server's log alone; empty if it does admit.
  [[nodiscard]] std::string refusal_at(std::string_view token, std::int64_t unix_time);
  void check(std::string token, const std::function<void(std::string refusal)>& done);
  void stop() { thread_.stop(); }

 private:
  [[nodiscard]] UserList read_users() const;

  config::AuthSettings auth_;
  RsaKey key_;
  UserList users_;
  bool users_can_change_;  // A pipe can be read only once.
  JobThread thread_;
};

}  // namespace ackclock::iperf3
