// Who a server with a key admits, and what it tells the others.
#include "tool/iperf3/auth/authentication.h"

#include <openssl/pem.h>
#include <openssl/rsa.h>

#include <future>

#include "tool/iperf3/scripted_peers.h"
#include "tool/iperf3/several_peers.h"

namespace ackclock::test {
namespace {

using iperf3::Credentials;
using iperf3::UserList;
using testing::ElementsAre;
using testing::HasSubstr;
using testing::IsEmpty;
using testing::Not;
using testing::ThrowsMessage;

// printf '{ada}sesame' | sha256sum
constexpr std::string_view kHash =
    "d9669a12d0ca6eac088cf55235e4a34990797223af6212fc68862d56521b043b";

struct KeyFiles {
  KeyFiles() {
    const std::unique_ptr<EVP_PKEY, void (*)(EVP_PKEY*)> key(EVP_RSA_gen(1024), EVP_PKEY_free);
    using Output = std::unique_ptr<BIO, int (*)(BIO*)>;
    const auto open = [](const TemporaryFile& file) {
      return Output(BIO_new_file(file.path().c_str(), "w"), BIO_free);
    };
    PEM_write_bio_PUBKEY(open(public_key).get(), key.get());
    PEM_write_bio_PrivateKey(open(private_key).get(), key.get(), nullptr, nullptr, 0, nullptr,
                             nullptr);
  }

  TemporaryFile public_key;
  TemporaryFile private_key;
};

class Authentication : public testing::Test {
 protected:
  Authentication() { setenv("IPERF3_PASSWORD", "sesame", 1); }
  ~Authentication() override { unsetenv("IPERF3_PASSWORD"); }

  static const KeyFiles& keys() {
    static const KeyFiles files;
    return files;
  }
  static Options client() {
    return {{"auth.username", "ada"},
            {"auth.public_key", keys().public_key.path()},
            {"test.bytes", "10K"}};
  }
  [[nodiscard]] Options server() const {
    return {{"auth.private_key", keys().private_key.path()}, {"auth.users", users_.path()}};
  }
  static config::AuthSettings auth_of(const Options& options) {
    return setup_of(options, {}).test.auth;
  }
  static std::string token(const char* password, std::int64_t time, const Options& changes = {}) {
    return iperf3::TokenMaker(auth_of(client() + changes), password, false).token_at(time);
  }
  static std::string parameters(const std::string& token, std::string_view more = "") {
    return framed(fmt::format(R"({{{}"num":1000,"authtoken":"{}"}})", more, token));
  }

  TemporaryFile users_{fmt::format("ada,{}\n", kHash)};
};

TEST_F(Authentication, AdmitsAUserWithEitherPadding) {
  for (const char* pkcs1 : {"false", "true"}) {
    const Options padding{{"auth.pkcs1_padding", pkcs1}, {"device.cores", "0,0,1,1"}};
    Bench bench;
    EXPECT_EQ(bench.test(client() + padding, server() + padding).sum().receiver.bytes, 10240);
    EXPECT_THAT(bench.server.notes, IsEmpty());
  }
}

TEST_F(Authentication, EveryRefusalIsTheSameBytesAtTheSameTime) {
  const std::int64_t now = std::time(nullptr);
  const KeyFiles other;
  const std::string good = token("sesame", now);
  const std::vector<std::pair<std::string, const char*>> cases{
      {parameters(token("Sesame", now)), "the password of 'ada' is wrong"},
      {parameters(token("sesame", now, {{"auth.username", "eve"}})), "its user is not listed"},
      {parameters(token("sesame", now - 3600)), "s from this clock"},
      {parameters(token("sesame", now + 3600)), "s from this clock"},
      {parameters(token("sesame", now, {{"auth.pkcs1_padding", "true"}})), "malformed"},
      {parameters(token("sesame", now, {{"auth.public_key", other.public_key.path()}})),
       "malformed"},
      {parameters(good.substr(4)), "malformed"},
      {parameters("!" + good.substr(1)), "malformed"},
      {parameters(std::string(50'000, 'A')), "too long"},
      {parameters(""), "no token"},
      {framed(R"({"authtoken":7})"), "no token"},
      {framed("[1"), "no token"},
      // Each of these would draw an answer of its own from an open server.
      {framed(R"({"ackclock":{"verify":1}})"), "no token"},
      {framed(R"({"udp":true})"), "no token"},
      {parameters("x", R"("parallel":999,"ackclock":{},)"), "malformed"},
  };
  for (const auto& [says, logged] : cases) {
    SCOPED_TRACE(logged);
    Callers callers;
    Script& stranger = callers.add(0s, cookie() + says);
    callers.later(250ms, [&] { EXPECT_EQ(text_of(stranger.received), "\x09"); });
    callers.run(300ms, server());
    EXPECT_EQ(text_of(stranger.received), "\x09" + server_error(142));
    EXPECT_THAT(callers.bench.server.notes, ElementsAre(HasSubstr(logged)));
    EXPECT_THAT(callers.bench.server.notes, ElementsAre(Not(HasSubstr("esame"))));
    EXPECT_THAT(callers.bench.server.starts, IsEmpty());
  }
}

TEST_F(Authentication, AStrangerOpensNoStreamAndDoesNotUseUpAOneOffServer) {
  Callers callers;
  callers.add(0s, cookie('a') + parameters("x"));
  Script& stream = callers.add(100ms, cookie('a'));
  Script& user = callers.add(400ms, cookie('b') + parameters(token("sesame", std::time(nullptr))));
  callers.run(500ms, server() + Options{{"server.one_off", "true"}});
  EXPECT_EQ(text_of(stream.received), "\xff");
  EXPECT_THAT(text_of(user.received), testing::StartsWith("\x09\x0a"));
}

TEST_F(Authentication, TransactionsNeedItToo) {
  for (const char* workload : {"rr", "crr"}) {
    const Options asked{{"test.workload", workload}, {"test.bytes", "0"}, {"test.time", "20ms"}};
    EXPECT_THAT(Bench().test(asked, server()).error, HasSubstr("authentication failed"));
    EXPECT_THAT(Bench().test(client() + asked, server()).error, IsEmpty());
  }
}

TEST_F(Authentication, AUserIsStillHeldToTheServersLimits) {
  Bench bench;
  EXPECT_THAT(bench
                  .test(client() + Options{{"test.parallel", "3"}},
                        server() + Options{{"server.max_streams", "2"}})
                  .error,
              HasSubstr("server.max_streams"));
}

TEST_F(Authentication, AServerWithNoKeyAdmitsATokenAndSaysSo) {
  Bench bench;
  EXPECT_THAT(bench.test(client()).error, IsEmpty());
  EXPECT_THAT(bench.server.notes, ElementsAre(HasSubstr("has no key")));
}

TEST_F(Authentication, AClientGuessesWhyAServerClosedAtItsParameters) {
  for (const auto& [asked, guess] :
       {std::pair{client(), "probably authentication failed"}, {Options{}, "--username"}}) {
    Script silent;
    silent.connected = [](Connection& connection) {
      connection.send(bytes_of("\x09"));
      connection.shutdown();
    };
    Bench bench;
    bench.run({}, client_of(asked, bench.client),
              silent.application([&] { silent.core->listen(5201, silent); }));
    EXPECT_THAT(bench.client.result().error, HasSubstr(guess));
  }
}

TEST_F(Authentication, TheClocksMayDifferByExactlyTheThreshold) {
  iperf3::TokenChecker checker(auth_of(server()), false);
  const std::string made = token("sesame", 1000);
  for (const int now : {989, 990, 1010, 1011}) {
    EXPECT_EQ(checker.refusal_at(made, now).empty(), now >= 990 && now <= 1010) << now;
  }
  EXPECT_THAT(checker.refusal_at(token("sesame", INT64_MAX), 1000), Not(IsEmpty()));
}

TEST_F(Authentication, AUserWhoIsRemovedIsRefusedFromThenOn) {
  iperf3::TokenChecker checker(auth_of(server()), false);
  std::ofstream(users_.path()) << "# ada," << kHash;
  EXPECT_THAT(checker.refusal_at(token("sesame", 5), 5), HasSubstr("not listed"));
  std::ofstream(users_.path()) << "ada," << kHash;
  EXPECT_THAT(checker.refusal_at(token("sesame", 5), 5), IsEmpty());
  std::remove(users_.path().c_str());
  EXPECT_THAT(checker.refusal_at(token("sesame", 5), 5), HasSubstr("cannot read"));
}

TEST_F(Authentication, HalfASetUpDoesNotStart) {
  const TemporaryFile plain("ada,sesame\n");
  Heard heard;
  for (const auto& [change, message] : std::vector<std::pair<Options, const char*>>{
           {{{"auth.users", ""}}, "needs both"},
           {{{"auth.private_key", ""}}, "needs both"},
           {{{"test.raw", "true"}}, "excludes --raw"},
           {{{"auth.users", "/absent"}}, "cannot read the user list"},
           {{{"auth.users", plain.path()}}, ":1: this line admits nobody"},
           {{{"auth.private_key", keys().public_key.path()}}, "it is a public key"}}) {
    const Options options = server() + change;
    EXPECT_THAT([&] { server_of(options, heard); }, ThrowsMessage<ConfigError>(HasSubstr(message)));
  }
  for (const auto& [change, message] : std::vector<std::pair<Options, const char*>>{
           {{{"auth.username", ""}}, "needs both"},
           {{{"test.raw", "true"}}, "excludes --raw"},
           {{{"auth.username", std::string(100, 'a')}}, "too long"},
           {{{"auth.public_key", plain.path()}}, "not a usable RSA public key"}}) {
    const Options options = client() + change;
    EXPECT_THAT([&] { client_of(options, heard); }, ThrowsMessage<ConfigError>(HasSubstr(message)));
  }
  unsetenv("IPERF3_PASSWORD");
  EXPECT_THAT([&] { client_of(client(), heard); },
              ThrowsMessage<ConfigError>(HasSubstr("IPERF3_PASSWORD")));
}

TEST(UserList, TakesTheFormsThatEditorsAndSpreadsheetsSave) {
  std::string upper(kHash);
  std::ranges::transform(upper, upper.begin(), ::toupper);
  const std::string hash(kHash);
  for (const std::string& text :
       {"\xef\xbb\xbf"
        "ada," +
            hash + "\r\n",
        "# staff\n\n ada , " + upper, "ada;" + hash + ";\n;;\n", "ada\t" + hash,
        "\"ada\",\"" + hash + "\"", "ada," + hash + "  -", "ada," + hash + ",a note"}) {
    const UserList users(text, "users");
    EXPECT_EQ(users.find({"ada", "sesame"}), UserList::Match::authorized) << text;
    EXPECT_THAT(users.bad_lines(), IsEmpty()) << text;
  }
  const UserList bad("\nada\nada,\n," + hash + "\nada," + hash + "0\nada,+" + hash.substr(1),
                     "users");
  EXPECT_TRUE(bad.empty());
  EXPECT_THAT(bad.bad_lines(), ElementsAre(2, 3, 4, 5, 6));
}

TEST(UserList, AHashAdmitsOnlyTheUserOnItsLine) {
  const UserList users(fmt::format("eve,{}\nada,{}\n", kHash, std::string(64, '0')), "users");
  EXPECT_EQ(users.find({"ada", "sesame"}), UserList::Match::wrong_password);
}

TEST(Credentials, AreThreeLabelledLines) {
  EXPECT_EQ(iperf3::parse_credentials("user: ada\npwd:  %s{}:\nts:   12"),
            (Credentials{"ada", "%s{}:", 12}));
  for (const char* text :
       {"", "user: a\npwd:  b", "user: a\npwd:  \nts:   1", "user: a\npwd:  b\nts:   -1",
        "user: a\npwd:  b\nts:   99999999999999999999", "pwd:  b\nuser: a\nts:   1"}) {
    EXPECT_EQ(iperf3::parse_credentials(text), std::nullopt) << text;
  }
}

TEST_F(Authentication, AnEndpointLogsInAtItsPeerAndChecksThoseThatItServes) {
  Bench bench;
  const auto both = [](const Options& options, Heard& heard, const Address& peer) {
    return iperf3::make_clients(
        setup_of(options, heard), {{"peer", peer}},
        iperf3::Serving{std::make_shared<run::ServerLimits>(config::ServerSettings{})});
  };
  // The far end has no name to log in with.
  bench.run({}, both(client() + server(), bench.client, server_ip()),
            both(server(), bench.server, Address::parse("198.18.0.1")));
  ASSERT_EQ(bench.client.results.size(), 1);
  EXPECT_EQ(bench.client.result().error, "");
  EXPECT_THAT(bench.client.notes, ElementsAre(HasSubstr("it sent no token")));
}

TEST(JobThreads, RunJobsElsewhereAndKeepFewWaiting) {
  iperf3::JobThread thread(true);
  std::promise<std::thread::id> running;
  std::promise<void> release;
  ASSERT_TRUE(thread.submit([&] {
    running.set_value(std::this_thread::get_id());
    release.get_future().wait();
  }));
  EXPECT_NE(running.get_future().get(), std::this_thread::get_id());
  int taken = 0;
  for (int job = 0; job < 1000; ++job) taken += thread.submit([] {}) ? 1 : 0;
  EXPECT_EQ(taken, 256);
  release.set_value();
  thread.stop();
  EXPECT_FALSE(thread.submit([] {}));
}

}  // namespace
}  // namespace ackclock::test
