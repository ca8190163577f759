#include "tool/iperf3/auth/rsa_key.h"

#include <fmt/core.h>
#include <openssl/err.h>
#include <openssl/pem.h>
#include <openssl/rsa.h>

#include "base/text.h"
#include "config/config_encoding.h"
#include "config/config_file.h"

namespace ackclock::iperf3 {
namespace {

unsigned char* unsigned_data(std::string& text) {
  return reinterpret_cast<unsigned char*>(text.data());
}

const unsigned char* unsigned_data(std::string_view text) {
  return reinterpret_cast<const unsigned char*>(text.data());
}

std::string to_base64(std::string_view bytes) {
  std::string text((bytes.size() + 2) / 3 * 4 + 1, '\0');
  text.resize(
      EVP_EncodeBlock(unsigned_data(text), unsigned_data(bytes), static_cast<int>(bytes.size())));
  return text;
}

// Of exactly `size` bytes.
std::optional<std::string> from_base64(std::string_view text, std::size_t size) {
  if (text.size() != (size + 2) / 3 * 4) return std::nullopt;
  std::string bytes(text.size(), '\0');
  EVP_DecodeBlock(unsigned_data(bytes), unsigned_data(text), static_cast<int>(text.size()));
  bytes.resize(size);
  return to_base64(bytes) == text ? std::optional(bytes) : std::nullopt;
}

// A server may have no terminal, so OpenSSL must not ask for one.
int no_passphrase(char* /*buffer*/, int /*size*/, int /*writing*/, void* /*data*/) { return -1; }

const char* advice_on_key(std::string_view pem, bool wants_private) {
  const auto has = [pem](std::string_view word) {
    return pem.find(word) != std::string_view::npos;
  };
  if (!wants_private && has("PRIVATE KEY")) {
    return "it is a private key, and `openssl pkey -in FILE -pubout` prints its public one";
  }
  if (has("ENCRYPTED")) return "it has a passphrase, and `openssl pkey -in FILE` prints it without";
  if (wants_private && has("PUBLIC KEY")) return "it is a public key, which is for the clients";
  return "`openssl genrsa` makes a private key, and `openssl pkey -pubout` its public one";
}

}  // namespace

RsaKey::RsaKey(const std::string& path, Half half, bool pkcs1_padding)
    : padding_(pkcs1_padding ? RSA_PKCS1_PADDING : RSA_PKCS1_OAEP_PADDING) {
  const bool wants_private = half == Half::private_key;
  const char* what = wants_private ? "private key" : "public key";
  const std::string pem = config::decode_text(config::read_small_file(path, what), printable(path));
  const std::unique_ptr<BIO, int (*)(BIO*)> input(
      BIO_new_mem_buf(pem.data(), static_cast<int>(pem.size())), BIO_free);
  const auto read = wants_private ? PEM_read_bio_PrivateKey : PEM_read_bio_PUBKEY;
  key_.reset(read(input.get(), nullptr, no_passphrase, nullptr), EVP_PKEY_free);
  ERR_clear_error();
  if (!key_ || EVP_PKEY_is_a(key_.get(), "RSA") != 1) {
    throw ConfigError(fmt::format("'{}' is not a usable RSA {} in PEM form; {}", printable(path),
                                  what, advice_on_key(pem, wants_private)));
  }
}

std::optional<std::string> RsaKey::encrypt(std::string_view text) const {
  const std::optional<std::string> block = apply(text, true);
  return block ? std::optional(to_base64(*block)) : std::nullopt;
}

std::optional<std::string> RsaKey::decrypt(std::string_view token) const {
  const std::optional<std::string> block = from_base64(token, EVP_PKEY_get_size(key_.get()));
  return block ? apply(*block, false) : std::nullopt;
}

std::optional<std::string> RsaKey::apply(std::string_view input, bool encrypts) const {
  const std::unique_ptr<EVP_PKEY_CTX, void (*)(EVP_PKEY_CTX*)> context(
      EVP_PKEY_CTX_new(key_.get(), nullptr), EVP_PKEY_CTX_free);
  const auto begin = encrypts ? EVP_PKEY_encrypt_init : EVP_PKEY_decrypt_init;
  const auto run = encrypts ? EVP_PKEY_encrypt : EVP_PKEY_decrypt;
  std::string output(EVP_PKEY_get_size(key_.get()), '\0');
  std::size_t size = output.size();
  const bool done =
      context && begin(context.get()) > 0 &&
      EVP_PKEY_CTX_set_rsa_padding(context.get(), padding_) > 0 &&
      run(context.get(), unsigned_data(output), &size, unsigned_data(input), input.size()) > 0;
  ERR_clear_error();
  if (!done) return std::nullopt;
  output.resize(size);
  return output;
}

}  // namespace ackclock::iperf3
