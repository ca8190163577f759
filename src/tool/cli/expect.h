// --expect and --junit on the command line: for a test that is about to run, and for stored
// results.
#pragma once

#include "config/settings.h"
#include "tool/cli/test_command.h"
#include "tool/results/expectations.h"
#include "tool/results/junit.h"
#include "tool/run/test_setup.h"

namespace ackclock::cli {

// Throws ConfigError for one that is malformed, or that the settings alone show to be beyond the
// test.
std::vector<results::Expectation> expectations_of(Command command,
                                                  const config::Settings& settings);

// For TestSetup::refusal. It names an expectation that the peer or the device puts beyond the test.
std::string refuse_expectations(Command command, const config::Settings& settings,
                                const run::TestSetup::Ends& ends);

// Throws ConfigError if the file of --junit is one of them.
void protect_inputs(const std::vector<std::string>& files, const std::string& junit);

// Judges each result in the files, prints the outcomes and writes the JUnit file. Throws
// ConfigError, before it prints any, if a test that completed could not have measured a figure.
ExitStatus check_stored(const std::vector<std::string>& files, const config::Settings& settings);

// A test that failed outweighs a miss.
ExitStatus status_of(std::span<const results::JunitSuite> tests);

}  // namespace ackclock::cli
