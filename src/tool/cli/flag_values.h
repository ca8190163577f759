// iperf3's ways to write a value, as ackclock's settings.
#pragma once

#include "ackclock/types.h"

namespace ackclock::cli {

// Each throws ConfigError.

std::string seconds(std::string_view value);       // A number alone counts seconds.
std::string milliseconds(std::string_view value);  // And here milliseconds.
std::string microseconds(std::string_view value);
std::string bit_rate(std::string_view value);     // Without any /N that follows it.
std::string block_size(std::string_view value);   // 0 is the default.
std::string block_count(std::string_view value);  // K, M and G are powers of 1024.
std::string tos_byte(std::string_view value);     // Decimal, 0x hexadecimal or 0 octal.
std::string dscp_as_tos(std::string_view value);  // Likewise, or a name such as EF or AF21.
// So that an unset shell variable cannot turn authentication off.
std::string not_empty(std::string_view value);
std::string flow_label(std::string_view value);  // In the same three bases.

Options rate_and_burst(std::string_view value);     // RATE[/BLOCKS]
Options server_rate_limit(std::string_view value);  // RATE[/SECONDS]
Options control_keepalive(std::string_view value);  // [IDLE][/[INTERVAL][/COUNT]]
Options congestion(std::string_view value);
Options transactions(const char* workload, std::string_view sizes);
Options affinity(std::string_view value);  // N[,M]: this end's CPU, and the server's.

// KEY=VALUE
Options::value_type assignment(std::string_view text);

}  // namespace ackclock::cli
