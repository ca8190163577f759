#include "config/output_settings.h"

#include "base/text.h"

namespace ackclock::config {

void declare(SettingList& list, OutputSettings& settings) {
  list.live(false);
  list.flag("output.json", settings.json, "Print one JSON document for each test");
  list.flag("output.json_stream", settings.json_stream, "Print a line of JSON for each event");
  list.flag("output.json_stream_full", settings.json_stream_full,
            "With output.json_stream, print the whole document after a test's last event");
  list.custom({.key = "output.unit",
               .help = "The unit of printed rates",
               .allowed = "k, m, g or t for bits, K, M, G or T for bytes, or a or A to fit each",
               .parse =
                   [&settings](std::string_view text) {
                     // Only the first letter counts, as in iperf3: `Mbits` is bytes there too.
                     const std::string_view unit = trim(text).substr(0, 1);
                     if (unit.find_first_of("kmgtaKMGTA") != 0) {
                       throw ConfigError(quote(text) + " is not a unit");
                     }
                     settings.unit = unit.front();
                   },
               .print = [&settings] { return std::string(1, settings.unit); }});
  list.text("output.timestamps", settings.timestamps,
            "Start each line with the time, in this format of strftime");
  list.text("output.logfile", settings.logfile, "Append the results to this file instead");
  list.text("output.junit", settings.junit,
            "Write the outcomes of test.expect to this file, as JUnit XML");
  list.flag("output.verbose", settings.verbose, "Say more about the test and the machines");
}

}  // namespace ackclock::config
