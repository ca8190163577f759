// The list of peers after -c, and the flags that go with --serve.
#include "tool/cli/peer_list.h"

#include <gmock/gmock.h>

#include "tool/cli/addressing.h"

namespace ackclock::cli {
namespace {

using testing::ElementsAre;
using testing::HasSubstr;

// Its names are all addresses, so no resolver is asked.
std::string refusal_of(std::vector<std::string> words) try {
  words.insert(words.end(), {"--dev", "af_packet:veth0", "--ip", "198.18.0.1/24"});
  const CommandLine line(words);
  Config config = line.settings().config();
  choose_own_addresses(line, config);
  find_peers(line, config, std::nullopt);
  return "accepted";
} catch (const ConfigError& error) {
  return error.what();
}

TEST(PeerList, IsSplitAtCommasAndTheLastOneWins) {
  EXPECT_THAT(peer_names(CommandLine({"-c", "a"})), ElementsAre("a"));
  EXPECT_THAT(peer_names(CommandLine({"-c", "a,b", "-c", "c"})), ElementsAre("c"));
  EXPECT_THAT(peer_names(CommandLine({"-c", " a, [2001:2::1] ,fe80::1%eth0"})),
              ElementsAre("a", "[2001:2::1]", "fe80::1%eth0"));
  EXPECT_THAT(peer_names(CommandLine({"-s"})), ElementsAre());
}

TEST(PeerList, MistakesAreRefused) {
  EXPECT_THAT(refusal_of({"-c", "198.18.0.2,"}), HasSubstr("peer 2 of the list is empty"));
  EXPECT_THAT(refusal_of({"-c", ",198.18.0.2"}), HasSubstr("peer 1 of the list is empty"));
  EXPECT_THAT(refusal_of({"-c", "198.18.0.2,198.18.0.3:80"}), HasSubstr("a port goes after -p"));
  EXPECT_THAT(refusal_of({"-c", "198.18.0.2,198.18.0.2"}), HasSubstr("names 198.18.0.2 twice;"));
  EXPECT_THAT(refusal_of({"-c", "fe80::1%a,fe80::2%b"}), HasSubstr("two interfaces"));
  EXPECT_THAT(refusal_of({"-c", "198.18.0.2,198.18.0.3", "-s"}), HasSubstr("exclude each other"));
}

TEST(PeerList, ANameThatIsUnknownFailsOnlyItsOwnPeer) {
  const auto resolve = [](const std::string& name) {
    if (name == "b") throw Error("unknown");
    return Address::parse("198.18.0.2");
  };
  const std::vector<iperf3::Peer> peers = resolve_peers({"a", "b"}, resolve);
  EXPECT_EQ(peers.at(0).address, Address::parse("198.18.0.2"));
  EXPECT_EQ(peers.at(1).address, std::nullopt);
  EXPECT_EQ(peers.at(1).error, "unknown");
  EXPECT_THROW(resolve_peers({"a", "alias"}, resolve), ConfigError);
}

TEST(PeerList, ServeTakesAServersLimitsAndKeys) {
  const std::string peer = "198.18.0.2";
  EXPECT_EQ(refusal_of({"-c", peer, "--serve", "--server-max-duration", "5",
                        "--server-bitrate-limit", "1G", "--authorized-users-path", "users"}),
            "accepted");
  EXPECT_THAT(refusal_of({"-c", peer, "--server-max-duration", "5"}), HasSubstr("does not take"));
  EXPECT_THAT(refusal_of({"-c", peer, "--serve", "-1"}), HasSubstr("is for -s alone"));
}

TEST(PeerList, LimitsRiseWithItUnlessTheyAreSet) {
  Config config = Config().set("test.serve", "true").set("host.max_neighbours", "100");
  fit_limits_to_peers(999, config);
  EXPECT_EQ(config.get("server.max_clients"), "1063");
  EXPECT_EQ(config.get("host.max_neighbours"), "100");
}

}  // namespace
}  // namespace ackclock::cli
