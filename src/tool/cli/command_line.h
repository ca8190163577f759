#pragma once

#include <optional>

#include "ackclock/endpoint.h"
#include "tool/cli/flags.h"
#include "tool/cli/layering.h"

namespace ackclock::cli {

// The program's arguments, read by getopt_long as iperf3's are.
class CommandLine {
 public:
  // Reads on past a mistake, so that -J is known when settings() reports it.
  explicit CommandLine(std::vector<std::string> arguments, std::string_view program = "ackclock");

  [[nodiscard]] Command command() const { return command_; }
  [[nodiscard]] bool called_as_iperf3() const { return called_as_iperf3_; }
  // The words after the command that are not flags.
  [[nodiscard]] const std::vector<std::string>& operands() const { return operands_; }

  // By a flag's long name.
  [[nodiscard]] bool has(std::string_view name) const { return !values(name).empty(); }
  [[nodiscard]] std::vector<std::string> values(std::string_view name) const;
  [[nodiscard]] std::optional<std::string> last(std::string_view name) const;

  // `defaults`, then the files, then --set, then the flags. Throws ConfigError for the first
  // mistake in the arguments. Call it once, since a file may be a pipe.
  [[nodiscard]] Layering settings(std::vector<config::Layer> defaults = {}) const;

 private:
  struct Given {
    const Flag* flag;
    std::string value;
  };

  void read_flags(std::vector<std::string>& arguments);
  void choose_command();
  [[nodiscard]] Layering gather_settings(std::vector<config::Layer> layers) const;
  void check_flags_suit(Command command, bool serves) const;
  void note(const std::string& mistake);
  [[nodiscard]] std::string whole_value(const Given& given) const;

  Command command_ = kNoCommand;
  bool called_as_iperf3_;
  std::vector<Given> given_;
  std::vector<std::string> operands_;
  std::string mistake_;
};

// Whether a file, --set or a flag gave that setting a value.
bool is_set(const Config& config, std::string_view key);

// Gives `config` what the flag stands for. Throws ConfigError, which names the flag.
void apply(const Flag& flag, std::string_view value, Config& config);

}  // namespace ackclock::cli
