// What the program needs of the API's classes beyond their public methods. An application reads
// settings as text and counters by name; the program needs them typed.
#pragma once

#include "ackclock/endpoint.h"
#include "config/settings.h"
#include "driver/dpdk/shared/sharing.h"
#include "telemetry/control_plane.h"

namespace ackclock {

struct ConfigAccess {
  static const Options& assignments(const Config& config) { return config.assignments_; }
  static config::DeclaredSettings resolve(const Config& config) {
    return config::DeclaredSettings(config.assignments_);
  }
};

struct EndpointAccess {
  // As Endpoint::open(), on the kernel's interfaces and addresses. An application must name a
  // device.
  static Endpoint open_shared(const Config& config, const dpdk::Sharing& sharing,
                              ApplicationFactory application);
  // For the device's own statistics, and the CPUs that the workers run on.
  static path::Runtime& runtime(Endpoint& endpoint);
  // Call it before run().
  static void on_change(Endpoint& endpoint, telemetry::ControlPlane::SettingsChanged changed);
};

}  // namespace ackclock
