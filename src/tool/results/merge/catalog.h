// The first pass of a merge: it reads the inputs, and keeps a record of each result.
#pragma once

#include <deque>
#include <istream>
#include <mutex>
#include <string>
#include <vector>

#include "tool/results/merge/record.h"
#include "tool/results/name_table.h"

namespace ackclock::results::merge {

// The values of Merged::LeftOut::reason.
inline constexpr const char* kFailedTest = "failed";
inline constexpr const char* kDamaged = "damaged";
inline constexpr const char* kUnreadable = "unreadable";
inline constexpr const char* kNoOverlap = "no_overlap";
inline constexpr const char* kOtherKind = "other_kind";
inline constexpr const char* kAlreadyMerged = "already_merged";

class Catalog {
 public:
  // These two are safe from any thread. Whatever is wrong with a file goes to left_out().
  void read(std::istream& input, const std::string& file);
  void leave_out(const std::string& file, const char* reason, std::string detail);

  // The order of these depends on that of the threads.
  [[nodiscard]] const std::deque<Record>& records() const { return records_; }
  [[nodiscard]] const std::vector<Merged::LeftOut>& left_out() const { return left_out_; }
  [[nodiscard]] const std::vector<std::string>& names() const { return names_.names(); }

  [[nodiscard]] const std::string& name(Merged::Name index) const { return names()[index]; }
  [[nodiscard]] const Spool& spool() const { return spool_; }
  // The entry for a result that is not merged.
  [[nodiscard]] Merged::LeftOut describe(const Record& record, const char* reason,
                                         std::string detail) const;

 private:
  class Visitor;

  void add(Result result, const std::string& file, std::uint64_t position);

  Spool spool_;
  std::mutex mutex_;
  NameTable names_;
  std::deque<Record> records_;
  std::vector<Merged::LeftOut> left_out_;
};

}  // namespace ackclock::results::merge
