// Finds which results are of the same test, so that none is counted twice.
#pragma once

#include <cstdint>
#include <vector>

#include "tool/results/merge/catalog.h"

namespace ackclock::results::merge {

// A test that completed, with the result of one end or of both.
struct MatchedTest {
  const Record* client = nullptr;
  const Record* server = nullptr;

  // A client hears its server's totals, and alone has the histograms.
  [[nodiscard]] const Record& main() const { return client != nullptr ? *client : *server; }
  // These two are null if that end's result was not given.
  [[nodiscard]] const Record* sender(unsigned direction) const {
    return main().client_sends(direction) ? client : server;
  }
  [[nodiscard]] const Record* receiver(unsigned direction) const {
    return main().client_sends(direction) ? server : client;
  }
  // A test of transactions lists no connections, so a result may know only its peer.
  [[nodiscard]] Merged::Name host(bool of_sender, unsigned direction) const;
  // Each figure from the end that knows it best.
  [[nodiscard]] Totals totals(unsigned direction) const;
  [[nodiscard]] Period period() const;
  // The end whose intervals show best when the bytes arrived.
  [[nodiscard]] const Record& arrivals(unsigned direction) const;
};

struct Matches {
  std::vector<MatchedTest> tests;  // In an order that does not depend on that of the inputs.
  std::uint64_t duplicates = 0;
  std::vector<Merged::LeftOut> left_out;  // The results that failed or are damaged.
};

Matches match_results(const Catalog& catalog);

}  // namespace ackclock::results::merge
