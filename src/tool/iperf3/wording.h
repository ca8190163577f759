// What the program prints when it is called as `iperf3`, for the programs that parse iperf3.
#pragma once

#include <string>
#include <string_view>

namespace ackclock::iperf3 {

std::string version_as_iperf3();
// iperf3's phrase for that failure, if it has one that scripts look for, and then ackclock's text.
std::string error_as_iperf3(std::string_view error);

}  // namespace ackclock::iperf3
