#pragma once

#include "driver/dpdk/runtime.h"
#include "driver/dpdk/shared/sharing.h"

namespace ackclock::dpdk {

// One node on the kernel's own interfaces and addresses, beside the kernel's TCP. Throws
// ConfigError, or Error with advice.
std::unique_ptr<path::Runtime> open_shared(const Setup& setup, const path::Settings& path,
                                           const Sharing& sharing);

}  // namespace ackclock::dpdk
