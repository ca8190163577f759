// The server's side of --rr and --crr on one core.
#pragma once

#include "tool/workload/workload.h"

namespace ackclock::workload {

std::shared_ptr<Workload> make_responder(Core& core, std::shared_ptr<const StreamPlan> plan,
                                         const TransactionSpec& spec,
                                         std::shared_ptr<Workload::Listener> listener);

}  // namespace ackclock::workload
