// How data travels inside a page: deflated (RFC 1950), which browsers can undo, and then in base64.
#pragma once

#include <string>
#include <string_view>

namespace ackclock::html {

std::string pack(std::string_view bytes);

}  // namespace ackclock::html
