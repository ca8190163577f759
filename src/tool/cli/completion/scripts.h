// The completion scripts. They need nothing but the shell, and never run the program.
#pragma once

#include <string>

namespace ackclock::cli {

std::string bash_completion();
std::string zsh_completion();

}  // namespace ackclock::cli
