// An RSA key, and the tokens that it makes or opens: Base64 of one encrypted block.
#pragma once

#include <openssl/types.h>

#include <cstdint>
#include <memory>
#include <optional>
#include <string>
#include <string_view>

namespace ackclock::iperf3 {

class RsaKey {
 public:
  enum class Half : std::uint8_t { public_key, private_key };

  // From a PEM file. Throws ConfigError.
  RsaKey(const std::string& path, Half half, bool pkcs1_padding);

  // Null if the text is too long for the key.
  [[nodiscard]] std::optional<std::string> encrypt(std::string_view text) const;
  // Null if it is not a token of this key and padding.
  [[nodiscard]] std::optional<std::string> decrypt(std::string_view token) const;

 private:
  [[nodiscard]] std::optional<std::string> apply(std::string_view input, bool encrypts) const;

  std::shared_ptr<EVP_PKEY> key_;
  int padding_;
};

}  // namespace ackclock::iperf3
