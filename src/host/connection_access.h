// For code inside the project that needs more of a connection than ConnectionInfo holds.
#pragma once

#include "ackclock/connection.h"
#include "tcp/connection.h"

namespace ackclock::host {

// The TCP state behind `connection`. Use it on the connection's core, and only while that is valid.
const tcp::Connection& tcp_of(const Connection& connection);

// From now on the endpoint's `tcp.rate` does not apply to `connection`, and only a rate in its own
// options does. It is for a control connection, which must not be slowed with the data.
void ignore_endpoint_rate(Connection& connection);

// If `connection` would wait for a silent peer for ever, gives it the default `tcp.user_timeout`.
void ensure_user_timeout(Connection& connection);

}  // namespace ackclock::host
