// "Updating Network Path Model Parameters": rounds, max_bw and extra_acked.
#include "congestion/bbr/bbr.h"

namespace ackclock::congestion {

void Bbr::update_round() {
  bbr_.round_start = rs_.has_data && rs_.prior_delivered >= bbr_.next_round_delivered;
  if (!bbr_.round_start) return;
  start_round();
  ++bbr_.round_count;
  ++bbr_.rounds_since_probe_up;
}

void Bbr::update_max_bw() {
  update_round();
  if (rs_.delivery_rate > 0 && (rs_.delivery_rate >= bbr_.max_bw || !rs_.is_app_limited)) {
    bbr_.max_bw = bbr_.max_bw_filter.update(rs_.delivery_rate, bbr_.cycle_count);
  }
}

void Bbr::update_ack_aggregation(const State& cc) {
  const Duration interval = now_ - bbr_.extra_acked_interval_start;
  // In floating point, since an interval can hold many windows.
  double expected_delivered = bbr_.bw * static_cast<double>(interval.count());
  if (static_cast<double>(bbr_.extra_acked_delivered) <= expected_delivered) {
    bbr_.extra_acked_delivered = 0;
    bbr_.extra_acked_interval_start = now_;
    expected_delivered = 0;
  }
  bbr_.extra_acked_delivered += rs_.newly_acked;
  const Bytes extra = bbr_.extra_acked_delivered - static_cast<Bytes>(expected_delivered);
  // Startup remembers one whole round, and so the last as well as this one.
  const int filter_len = bbr_.full_bw_reached ? bbr::kExtraAckedFilterLen : 2;
  bbr_.extra_acked =
      bbr_.extra_acked_filter.update(std::min(extra, cc.cwnd), bbr_.round_count, filter_len);
}

}  // namespace ackclock::congestion
