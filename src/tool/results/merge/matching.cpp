#include "tool/results/merge/matching.h"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <numeric>
#include <span>
#include <tuple>
#include <utility>

namespace ackclock::results::merge {
namespace {

using Records = std::vector<const Record*>;
using State = Record::State;

// Calls `visit` with each run of elements that have the same `key`.
template <typename T, typename Key, typename Visit>
void for_each_run(const std::vector<T>& elements, Key key, Visit visit) {
  for (auto first = elements.begin(); first != elements.end();) {
    const auto last = std::find_if(first, elements.end(),
                                   [&](const T& other) { return key(other) != key(*first); });
    visit(std::span<const T>(first, last));
    first = last;
  }
}

class DisjointSets {
 public:
  explicit DisjointSets(std::size_t size) : parents_(size) {
    std::iota(parents_.begin(), parents_.end(), std::size_t{0});
  }

  std::size_t find(std::size_t member) {
    while (parents_[member] != member) member = parents_[member] = parents_[parents_[member]];
    return member;
  }
  void join(std::size_t one, std::size_t other) { parents_[find(one)] = find(other); }

 private:
  std::vector<std::size_t> parents_;
};

// Puts a client's and a server's result into one set if they had a connection at the same time.
DisjointSets sets_by_connection(const Records& records) {
  struct Use {
    std::uint64_t connection;
    Duration start;
    std::size_t record;

    bool operator<(const Use& other) const {
      return std::tie(connection, start, record) <
             std::tie(other.connection, other.start, other.record);
    }
  };
  std::vector<Use> uses;
  for (std::size_t index = 0; index < records.size(); ++index) {
    for (const std::uint64_t connection : records[index]->connections) {
      uses.push_back({connection ^ records[index]->cookie, records[index]->period.start, index});
    }
  }
  std::sort(uses.begin(), uses.end());
  DisjointSets sets(records.size());
  for_each_run(
      uses, [](const Use& use) { return use.connection; },
      [&](std::span<const Use> same) {
        std::array<const Use*, 2> latest{};  // Of the servers, and of the clients.
        for (const Use& use : same) {
          const bool client = records[use.record]->client;
          const Use* const other = latest.at(client ? 0 : 1);
          // The second allows for timestamps in whole seconds.
          if (other != nullptr && use.start <= records[other->record]->period.end() + 1s) {
            sets.join(use.record, other->record);
          }
          latest.at(client ? 1 : 0) = &use;
        }
      });
  return sets;
}

class Matcher {
 public:
  explicit Matcher(const Catalog& catalog) : catalog_(catalog) {}

  Matches run() {
    Records by_connection;
    for_each_run(
        without_copies(), [](const Record* record) { return record->cookie; },
        [&](std::span<const Record* const> same) {
          const bool two_ends = same.size() == 2 && same[0]->client != same[1]->client;
          if (same[0]->cookie != 0 && (same.size() == 1 || two_ends)) return add_test(same);
          // They are raw or simulated, or something other than iperf3 has used a cookie again.
          by_connection.insert(by_connection.end(), same.begin(), same.end());
        });
    match_by_connection(by_connection);
    return std::move(matches_);
  }

 private:
  // Sorted by cookie.
  Records without_copies() {
    const auto identity = [](const Record* record) {
      return std::tuple(record->cookie, record->client, record->identity);
    };
    const auto preference = [this](const Record* record) {
      // A failure that one copy has lost still stands.
      return std::tuple(record->state != State::failed, record->state, ~record->samples.size,
                        std::string_view(catalog_.name(record->file)), record->totals[0].received);
    };
    Records all;
    for (const Record& record : catalog_.records()) all.push_back(&record);
    std::ranges::sort(all, [&](const Record* one, const Record* other) {
      return identity(one) != identity(other) ? identity(one) < identity(other)
                                              : preference(one) < preference(other);
    });
    Records distinct;
    for_each_run(all, identity, [&](std::span<const Record* const> copies) {
      distinct.push_back(copies[0]);
      for (const Record* copy : copies.subspan(1)) drop(*copy, *copies[0]);
    });
    return distinct;
  }

  void match_by_connection(const Records& records) {
    DisjointSets sets = sets_by_connection(records);
    using Member = std::pair<std::size_t, std::size_t>;  // Its set, and its index.
    std::vector<Member> members;
    members.reserve(records.size());
    for (std::size_t index = 0; index < records.size(); ++index) {
      members.emplace_back(sets.find(index), index);
    }
    std::ranges::sort(members);
    for_each_run(
        members, [](const Member& member) { return member.first; },
        [&](std::span<const Member> set) {
          std::array<Records, 2> ends;  // The servers, and the clients.
          for (const Member& member : set) {
            ends.at(records[member.second]->client ? 1 : 0).push_back(records[member.second]);
          }
          add_set(ends[1], ends[0]);
        });
  }

  // One test of a raw server can hold those of many clients. The side with more streams counts.
  void add_set(const Records& clients, const Records& servers) {
    const auto weight = [](const Records& side) {
      std::uint64_t streams = 0;
      for (const Record* record : side) streams += record->streams;
      return std::pair(streams, side.size());
    };
    if (clients.size() == 1 && weight(clients) == weight(servers)) {
      return add_test(std::array{clients[0], servers[0]});
    }
    const bool by_clients = weight(clients) >= weight(servers);
    const Records& counted = by_clients ? clients : servers;
    for (const Record* record : counted) add_test({&record, 1});
    for (const Record* record : by_clients ? servers : clients) drop(*record, *counted[0]);
  }

  // Of one end, or of two. A test that failed at either end has failed.
  void add_test(std::span<const Record* const> ends) {
    const Record& first = **std::ranges::min_element(ends, {}, [](const Record* record) {
      return std::tuple(record->state != State::failed, record->state, !record->client);
    });
    const Record* const other = ends.size() == 1 ? nullptr : ends[ends[0] == &first ? 1 : 0];
    if (other != nullptr) drop(*other, first);
    const bool other_completed = other != nullptr && other->state == State::complete;
    if (first.state == State::complete) {
      const bool alike = other_completed && other->reverse == first.reverse &&
                         other->bidirectional == first.bidirectional;
      const Record* const second = alike ? other : nullptr;
      return matches_.tests.push_back(first.client ? MatchedTest{&first, second}
                                                   : MatchedTest{second, &first});
    }
    std::string detail = catalog_.name(first.problem);
    if (other_completed) {
      detail += fmt::format(" (the other end, in {}, saw no error)", catalog_.name(other->file));
    }
    matches_.left_out.push_back(catalog_.describe(
        first, first.state == State::failed ? kFailedTest : kDamaged, std::move(detail)));
  }

  // `kept` stands for the same test.
  void drop(const Record& record, const Record& kept) {
    if (record.state != State::damaged) {
      ++matches_.duplicates;
      return;
    }
    matches_.left_out.push_back(
        {.file = catalog_.name(record.file),
         .reason = kDamaged,
         .detail = fmt::format("{} The same test is in {}.", catalog_.name(record.problem),
                               catalog_.name(kept.file))});
  }

  const Catalog& catalog_;
  Matches matches_;
};

}  // namespace

Merged::Name MatchedTest::host(bool of_sender, unsigned direction) const {
  const auto field =
      main().client_sends(direction) == of_sender ? &Record::client_host : &Record::server_host;
  return main().*field == 0 && server != nullptr ? server->*field : main().*field;
}

Totals MatchedTest::totals(unsigned direction) const {
  Totals best = main().totals.at(direction);
  // A raw result has its own end's count on both lines.
  const bool raw = main().cookie == 0 && !main().timings;
  if (const Record* const end = receiver(direction); end && (raw || !best.knows_received)) {
    const Totals& theirs = end->totals.at(direction);
    best.received = theirs.received;
    best.time = theirs.time;
    best.knows_received = theirs.knows_received;
  }
  if (const Record* const end = sender(direction); end && (raw || !best.knows_retransmits)) {
    const Totals& theirs = end->totals.at(direction);
    best.sent = theirs.sent;
    best.retransmits = theirs.retransmits;
    best.mean_rtt_us = theirs.mean_rtt_us;
    best.knows_retransmits = theirs.knows_retransmits;
  }
  return best;
}

Period MatchedTest::period() const {
  Period best = main().period;
  if (best.whole_seconds && server != nullptr && !server->period.whole_seconds) {
    best.start = server->period.start;
    best.whole_seconds = false;
  }
  best.length = totals(0).time;
  if (main().bidirectional) best.length = std::min(best.length, totals(1).time);
  return best;
}

const Record& MatchedTest::arrivals(unsigned direction) const {
  if (client == nullptr || server == nullptr) return main();
  // Only the client knows when a transaction is complete.
  if (client->timings && client->timings->transactions) return *client;
  const Record& receiving = *receiver(direction);
  const Record& sending = *sender(direction);
  return receiving.samples.size < 2 && sending.samples.size >= 2 ? sending : receiving;
}

Matches match_results(const Catalog& catalog) { return Matcher(catalog).run(); }

}  // namespace ackclock::results::merge
