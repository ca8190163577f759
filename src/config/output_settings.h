#pragma once

#include "base/setting.h"

namespace ackclock::config {

// The `output.*` settings: how results are printed.
struct OutputSettings {
  bool json = false;
  bool json_stream = false;
  bool json_stream_full = false;
  char unit = 'a';         // iperf3's -f.
  std::string timestamps;  // A strftime format; empty for none.
  std::string logfile;
  bool verbose = false;
  std::string junit;
  bool as_iperf3 = false;  // No setting: the program was called by that name.

  [[nodiscard]] bool is_text() const { return !json && !json_stream; }
  [[nodiscard]] bool prints_document() const { return json_stream ? json_stream_full : json; }
};

void declare(SettingList& list, OutputSettings& settings);

}  // namespace ackclock::config
