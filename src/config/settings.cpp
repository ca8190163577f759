#include "config/settings.h"

namespace ackclock::config {

void declare(SettingList& list, Settings& settings) {
  const auto add = [&list](auto& layer) {
    declare(list, layer);
    list.live(false);
  };
  add(settings.device);
  add(settings.host);
  add(settings.path);
  add(settings.test);
  add(settings.server);
  add(settings.test.auth);
  add(settings.control);
  add(settings.log);
  add(settings.output);
  add(settings.record);
}

Settings resolve(const Options& assignments, Settings base) {
  SettingList list;
  declare(list, base);
  tcp::assign(list, assignments);
  return base;
}

DeclaredSettings::DeclaredSettings(const Options& assignments) {
  declare(list, values);
  tcp::assign(list, assignments);
  // One pacer serves for both -b and --fq-rate, so the lower of them binds. 0 is no limit.
  std::uint64_t& rate = values.host.tcp.rate;
  const std::uint64_t fq_rate = values.test.fq_rate;
  if (fq_rate != 0 && (rate == 0 || fq_rate < rate)) rate = fq_rate;
  // A burst would leave faster than --fq-rate allows.
  if (values.test.burst != 0 && fq_rate == 0) {
    values.host.tcp.rate_burst = values.test.burst * values.test.block_size;
  }
}

// A live test should fail within seconds. Waiting in virtual time costs nothing, so a bad path gets
// the long timeouts that RFC 1122 §4.2.3.5 asks for.
Options with_simulator_defaults(Options assignments) {
  assignments.insert(assignments.begin(), {{"tcp.connect_timeout", "15min"},
                                           {"tcp.user_timeout", "15min"},
                                           {"test.receive_timeout", "15min"}});
  return assignments;
}

}  // namespace ackclock::config
