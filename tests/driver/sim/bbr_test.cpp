// What BBR is for, on 100 Mb/s with a round trip of 40 ms. Shares are of payload over the link's
// rate, which headers keep below 0.965.
#include <gtest/gtest.h>

#include "congestion/estimates.h"
#include "driver/sim/transfer.h"

namespace ackclock::sim {
namespace {

Transfer bbr_for(Duration duration, const Options& more = {}) {
  Transfer transfer{
      .options = {{"tcp.congestion", "bbr"}, {"path.link_rate", "100M"}, {"path.delay", "20ms"}},
      .duration = duration};
  transfer.options.insert(transfer.options.end(), more.begin(), more.end());
  return transfer;
}

double share_of_link(const Transfer& transfer) { return goodput(run(transfer).sender()) / 100e6; }

TEST(BbrPath, KeepsMostOfTheLinkUnderRandomLoss) {
  EXPECT_GE(share_of_link(bbr_for(20s, {{"path.loss", "0.1%"}})), 0.85);
  const double at_one_percent = share_of_link(bbr_for(15s, {{"path.loss", "1%"}}));
  RecordProperty("share_at_one_percent", std::to_string(at_one_percent));
  EXPECT_GE(at_one_percent, 0.7);
}

TEST(BbrPath, FillsTheLinkButNotAQueueOfTenBdps) {
  Transfer transfer = bbr_for(15s, {{"path.queue", "3334"}});
  double sum = 0;
  int count = 0;
  transfer.keep = [&](const TraceRecord& record) {
    if (record.event == TraceEvent::ack) sum += record.srtt_us, ++count;
    return false;
  };
  const ConnectionInfo info = run(transfer).sender();
  EXPECT_GE(goodput(info), 90e6);
  EXPECT_LE(sum / count, 1.5 * static_cast<double>(info.min_rtt / 1us));
  EXPECT_EQ(info.retransmits, 0);
}

TEST(BbrPath, FourFlowsShareFairly) {
  Transfer transfer = bbr_for(90s);
  transfer.flows.resize(4);
  double sum = 0;
  double squares = 0;
  for (const Outcome::Flow& flow : run(transfer).flows) {
    sum += goodput(flow.client.info);
    squares += goodput(flow.client.info) * goodput(flow.client.info);
  }
  EXPECT_GE(sum * sum / (4 * squares), 0.9);
  EXPECT_GE(sum, 90e6);
}

TEST(BbrPath, TraceHasEachStateInTurn) {
  Transfer transfer = bbr_for(5500ms, {{"path.link_rate", "10M"}});
  transfer.keep = [](const TraceRecord& record) { return record.event == TraceEvent::bbr; };
  std::string states;
  for (const TraceRecord& record : run(transfer).trace) {
    states += std::string(congestion::kBbrStateNames.at(record.bbr_state)) + ' ';
  }
  EXPECT_TRUE(states.starts_with(
      "drain probe_bw_cruise probe_bw_refill probe_bw_up probe_bw_down probe_bw_cruise "))
      << states;
  EXPECT_TRUE(states.ends_with("probe_rtt probe_bw_cruise ")) << states;
}

}  // namespace
}  // namespace ackclock::sim
