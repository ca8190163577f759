#include "tool/workload/closing.h"

#include "host/connection_access.h"
#include "tool/workload/activity.h"

namespace ackclock::workload {
namespace {

// It has no state, so all cores share one.
class ResetOnData final : public Handler {
 public:
  static ResetOnData& instance() {
    static ResetOnData handler;
    return handler;
  }
  void on_progress(Connection& connection) override { connection.abort(); }
};

}  // namespace

void close_and_forget(Connection& connection, std::uint64_t tolerated) {
  connection.set_handler(ResetOnData::instance());
  host::ensure_user_timeout(
      connection);  // Its test will no longer notice a peer that has vanished.
  connection.sink(false);
  connection.notify_acked(Connection::kEndless);  // In place of any mark that is still set.
  connection.notify_received(bytes_in_order(connection) + tolerated + 1);
  connection.close();
}

void reset_and_forget(Connection& connection) {
  connection.set_handler(ResetOnData::instance());
  connection.abort();
}

}  // namespace ackclock::workload
