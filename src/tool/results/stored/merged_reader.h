// Reads back what json::write_merged_document() added to the usual keys.
#pragma once

#include <optional>

#include "tool/results/merged.h"
#include "tool/results/name_table.h"
#include "tool/results/stored/json_view.h"

namespace ackclock::results {

class MergedReader {
 public:
  // The elements of `ackclock.merged.pairs` come one by one, since they can be a million.
  void add_pair(JsonView json);
  // Takes the `ackclock` object. Nothing unless there is a pair for each of the `streams`.
  std::optional<Merged> finish(JsonView extension, std::size_t streams);

 private:
  std::vector<Merged::Host> read_hosts(JsonView list);

  NameTable names_;
  std::vector<Merged::Pair> pairs_;
};

}  // namespace ackclock::results
