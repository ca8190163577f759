// What authentication reads. The input is taken in turn for a list of users, the text in a token, a
// token, and a client's parameters.
#include <openssl/pem.h>
#include <openssl/rsa.h>
#include <sys/mman.h>

#include <algorithm>

#include "base/descriptor.h"
#include "base/text.h"
#include "fuzz.h"
#include "tool/iperf3/auth/credentials.h"
#include "tool/iperf3/auth/rsa_key.h"
#include "tool/iperf3/parameters.h"

namespace ackclock::fuzz {
namespace {

using iperf3::Credentials;
using iperf3::RsaKey;
using iperf3::UserList;

// The shortest that OpenSSL makes, for speed. Its tokens have 88 letters.
RsaKey make_key(bool pkcs1_padding) {
  const std::unique_ptr<EVP_PKEY, void (*)(EVP_PKEY*)> key(EVP_RSA_gen(512), EVP_PKEY_free);
  const Descriptor file(memfd_create("key", 0));
  const std::unique_ptr<BIO, int (*)(BIO*)> output(BIO_new_fd(file.get(), BIO_NOCLOSE), BIO_free);
  PEM_write_bio_PrivateKey(output.get(), key.get(), nullptr, nullptr, 0, nullptr, nullptr);
  return {"/proc/self/fd/" + std::to_string(file.get()), RsaKey::Half::private_key, pkcs1_padding};
}

void read_users(std::string_view input) try {
  const UserList users(input, "users");
  require(users.find({"ada", "a password whose hash is in no seed"}) != UserList::Match::authorized,
          "no list admits a password whose hash it lacks");
  require(users.find({}) == UserList::Match::unknown_user, "no list has a user without a name");
} catch (const ConfigError& error) {
  require(printable(error.what()) == error.what(), "a refusal cannot steer a terminal");
}

}  // namespace

void run(std::string_view input) {
  read_users(input);
  if (const std::optional<Credentials> read = iperf3::parse_credentials(input)) {
    require(iperf3::parse_credentials(print(*read)) == read, "credentials read back unchanged");
  }
  static const std::array keys{make_key(false), make_key(true)};
  require(!keys[0].decrypt(input), "a guess is no token");
  std::ignore = keys[1].decrypt(input);  // With PKCS #1 padding, a guess can open into noise.
  if (const std::optional<std::string> token = keys[1].encrypt(input)) {
    require(keys[1].decrypt(*token) == input, "a token opens into its text");
  }
  // The decoder has limited the depth by then.
  if (std::ranges::count(input, '[') + std::ranges::count(input, '{') <= 1000) {
    std::ignore = iperf3::auth_token_of(input);
  }
}

}  // namespace ackclock::fuzz
