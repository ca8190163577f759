#include "tool/results/stored/json_splitter.h"

#include <algorithm>
#include <span>
#include <utility>

namespace ackclock::results {
namespace {

using Kind = JsonPiece::Kind;

constexpr std::size_t kNone = std::string_view::npos;
// A longer line, as from `jq -cs`, is taken in parts.
constexpr std::size_t kLinePartBytes = 64U << 10;
// An object beyond either limit counts as cut. The size allows for a million streams.
constexpr std::size_t kMaxDepth = 64;
constexpr std::size_t kMaxObjectBytes = std::size_t{1} << 30;

bool is_space(char letter) {
  // Outside a string, all that is not ASCII is taken for a no-break space or a byte-order mark.
  return letter == ' ' || letter == '\t' || static_cast<unsigned char>(letter) >= 0x80;
}

// Where the JSON begins in a line of an indented object, after a prefix such as "[12:00:01] ". In
// the files that we read, such a line starts with a quote or a bracket. Other lines are messages.
std::size_t start_of_json(std::string_view line) {
  unsigned open_brackets = 0;
  std::size_t start = 0;
  for (; start < line.size(); ++start) {
    const char letter = line[start];
    if (letter == '"' || letter == '{' || letter == '}') break;
    if (letter == ']' && open_brackets == 0) break;
    if (letter == '[') ++open_brackets;
    if (letter == ']') --open_brackets;
  }
  const std::size_t last = line.substr(0, start).find_last_not_of(" \t[,");
  if (last == kNone) return 0;
  return open_brackets == 0 ? start : last + 1;
}

}  // namespace

JsonPieces JsonSplitter::feed(std::string_view block) {
  pieces_.text.reserve(block.size());
  // Looking for each kind of line end on its own is several times faster than find_first_of().
  const char* next_feed = nullptr;
  const char* next_return = nullptr;
  const auto distance_to = [&block](const char*& next, char letter) {
    if (next == nullptr || next < block.data()) {
      next = block.data() + std::min(block.find(letter), block.size());
    }
    return static_cast<std::size_t>(next - block.data());
  };
  while (!block.empty()) {
    if (std::exchange(after_carriage_return_, false) && block.front() == '\n') {
      block.remove_prefix(1);
      continue;
    }
    const std::size_t end = std::min(distance_to(next_feed, '\n'), distance_to(next_return, '\r'));
    const bool complete = end < block.size();
    if (complete && partial_line_.empty()) {
      take_line(block.substr(0, end), true);
    } else {
      partial_line_ += block.substr(0, end);
      if (!complete && partial_line_.size() < kLinePartBytes) break;
      take_line(std::exchange(partial_line_, {}), complete);
      if (!complete) break;
    }
    after_carriage_return_ = block[end] == '\r';
    block.remove_prefix(end + 1);
  }
  return std::exchange(pieces_, {});
}

JsonPieces JsonSplitter::finish() {
  const std::uint64_t last_line = partial_line_.empty() && at_line_start_ ? line_ - 1 : line_;
  take_line(std::exchange(partial_line_, {}), true);
  if (!levels_.empty()) {
    cut(last_line_);
  } else if (in_outer_array_) {
    emit(Kind::fragment, last_line);
  }
  return std::exchange(pieces_, {});
}

void JsonSplitter::take_line(std::string_view text, bool complete) {
  if (std::exchange(at_line_start_, false)) {
    if (!levels_.empty()) text = strip_prefix(text);
    if (levels_.empty() && complete && take_flat_object(text)) text = {};
  }
  while (!text.empty()) {
    if (levels_.empty()) {
      scan_between_objects(text);
    } else if (in_string_) {
      scan_string(text);
    } else {
      scan_structure(text);
    }
  }
  if (object_.size() > kMaxObjectBytes) cut(line_);
  if (complete) end_line();
}

// The fast path, for a line that is one event of a trace. It takes nothing nested, since it does
// not keep to kMaxDepth.
bool JsonSplitter::take_flat_object(std::string_view line) {
  const bool flat = line.starts_with("{\"") && line.find('}') == line.size() - 1 &&
                    line.find('{', 1) == kNone && line.find('[') == kNone && !line.ends_with(",}");
  if (flat) emit(Kind::object, line_, line);
  return flat;
}

std::string_view JsonSplitter::strip_prefix(std::string_view line) {
  const std::size_t start = start_of_json(line);
  // An object that began with its members on the line before was a line of JSON Lines, and is cut
  // if this line starts another.
  const bool was_one_line = levels_.front().line + 1 == line_ && levels_.front().keys != 0;
  if (was_one_line && !long_array() && line.substr(start).starts_with("{\"")) cut(last_line_);
  return last_ == ':' && start == line.size() ? line : line.substr(start);
}

void JsonSplitter::end_line() {
  if (in_string_) {
    // No string spans lines. An indented object may have been appended to the one that was cut.
    const bool appended = object_.ends_with('{');
    cut(line_);
    if (appended) open('{');
  }
  ++line_;
  at_line_start_ = true;
}

void JsonSplitter::scan_between_objects(std::string_view& text) {
  const std::size_t brace = std::min(text.find('{'), text.size());
  const std::string_view skipped = text.substr(0, brace);
  if (skipped.find("\":") != kNone) emit(Kind::fragment, line_);
  if (const std::size_t last = skipped.find_last_not_of(" \t"); last != kNone) {
    if (skipped[last] == '[') in_outer_array_ = true;
  }
  if (std::ranges::count(skipped, ']') > std::ranges::count(skipped, '[')) in_outer_array_ = false;
  if (brace == text.size()) {
    text = {};
    return;
  }
  text.remove_prefix(brace + 1);
  const auto* const next = std::find_if_not(text.begin(), text.end(), is_space);
  if (next == text.end() || *next == '"') open('{');
}

void JsonSplitter::scan_string(std::string_view& text) {
  std::size_t size = 0;
  for (; size < text.size() && in_string_; ++size) {
    in_string_ = escaped_ || text[size] != '"';
    escaped_ = !escaped_ && text[size] == '\\';
  }
  object_ += text.substr(0, size);
  text.remove_prefix(size);
  // In `"byt{"event":`, an object was appended to a string that was cut.
  const bool runs_on = !text.empty() && text.front() >= 'a' && text.front() <= 'z';
  if (runs_on && object_.ends_with("{\"")) {
    cut(line_);
    open('{');
    string_offset_ = object_.size();
    object_ += last_ = '"';
    in_string_ = true;
  }
}

void JsonSplitter::scan_structure(std::string_view& text) {
  while (!text.empty() && !in_string_ && !levels_.empty()) {
    const char letter = text.front();
    text.remove_prefix(1);
    if (is_space(letter)) {
      // Two numbers must not run together.
      if (last_ >= '0' && last_ <= '9' && object_.back() == last_) object_ += ' ';
      continue;
    }
    if (letter == '{' || letter == '[') {
      open(letter);
    } else if (letter == '}' || letter == ']') {
      close(letter);
    } else if (letter == ',') {
      take_comma();
    } else {
      if (letter == ':' && last_ == '"') take_key();
      if (letter == '"') string_offset_ = object_.size();
      in_string_ = letter == '"';
      object_ += last_ = letter;
    }
    last_line_ = line_;
  }
}

bool JsonSplitter::expects_value() const {
  return levels_.back().is_array ? last_ == '[' || last_ == ',' : last_ == ':';
}

std::optional<Kind> JsonSplitter::long_array() const {
  if (levels_.empty() || !levels_.back().is_array) return std::nullopt;
  const auto is_at = [this](std::initializer_list<std::string_view> keys) {
    return std::ranges::equal(keys, std::span(levels_).first(levels_.size() - 1), {}, {},
                              &Level::key);
  };
  if (is_at({"intervals"})) return Kind::interval;
  if (is_at({"end", "streams"})) return Kind::stream;
  if (is_at({"ackclock", "merged", "pairs"})) return Kind::merged_pair;
  return std::nullopt;
}

void JsonSplitter::open(char bracket) {
  if (!levels_.empty() && (!expects_value() || levels_.size() == kMaxDepth)) {
    cut(last_line_);
    if (bracket == '[') return;
  }
  // A document was appended where the one before was cut, if a nested object begins as one does.
  // Only the server's own document is nested in another.
  if (bracket == '{' && levels_.size() >= 2 && levels_.back().keys == 1 &&
      levels_.back().key == "start") {
    const std::string& parent = levels_[levels_.size() - 2].key;
    if (parent != "server_output_json" && parent != "data") restart_at_innermost();
  }
  levels_.push_back({.is_array = bracket == '[', .offset = object_.size(), .line = line_});
  object_ += last_ = bracket;
  last_line_ = line_;
  if (levels_.size() == 1) complete_size_ = 1;
}

void JsonSplitter::close(char bracket) {
  if (levels_.back().is_array != (bracket == ']')) return cut(line_);
  const std::size_t offset = levels_.back().offset;
  const std::uint64_t line = levels_.back().line;
  levels_.pop_back();
  replace_non_finite_number();
  // A comma is left over where someone has deleted the last member.
  if (object_.back() == ',') object_.pop_back();
  object_ += last_ = bracket;
  if (const std::optional<Kind> kind = levels_.empty() ? Kind::object : long_array()) {
    emit(*kind, line, std::string_view(object_).substr(offset));
    object_.resize(offset);
  } else if (levels_.size() == 1) {
    complete_size_ = object_.size();
  }
}

// JSON has no such numbers, but Python and some versions of iperf3 print them.
void JsonSplitter::replace_non_finite_number() {
  if (last_ != 'n' && last_ != 'N' && last_ != 'f' && last_ != 'y') return;
  for (const std::string_view word : {"nan", "NaN", "inf", "Infinity"}) {
    if (!object_.ends_with(word)) continue;
    object_.resize(object_.size() - word.size());
    if (object_.back() == '-') object_.pop_back();
    object_ += "null";
  }
}

void JsonSplitter::take_comma() {
  replace_non_finite_number();
  last_ = ',';
  if (levels_.size() == 1) complete_size_ = object_.size();
  if (long_array()) {
    object_.resize(levels_.back().offset + 1);
  } else {
    object_ += ',';
  }
}

void JsonSplitter::take_key() {
  Level& level = levels_.back();
  if (level.is_array) return;
  level.key.assign(object_, string_offset_ + 1, object_.size() - string_offset_ - 2);
  ++level.keys;
  // No nested object begins as an event or a trace's first line does, so such a one was appended
  // where another was cut.
  const bool event = level.keys == 1 && (level.key == "event" || level.key == "t");
  const bool trace = level.keys == 2 && level.key == "version" &&
                     std::string_view(object_).substr(level.offset).starts_with(R"({"format":)");
  if (levels_.size() > 1 && (event || trace)) restart_at_innermost();
}

void JsonSplitter::restart_at_innermost() {
  Level level = std::move(levels_.back());
  std::string text = object_.substr(level.offset);
  cut(level.line);
  level.offset = 0;
  levels_.push_back(std::move(level));
  object_ = std::move(text);
  complete_size_ = 1;
}

void JsonSplitter::cut(std::uint64_t line) {
  object_.resize(complete_size_);
  emit(Kind::cut_object, line, object_ + '}');
  object_.clear();
  levels_.clear();
  in_string_ = escaped_ = in_outer_array_ = false;
}

void JsonSplitter::emit(Kind kind, std::uint64_t line, std::string_view text) {
  pieces_.list.push_back({kind, line, pieces_.text.size(), text.size()});
  pieces_.text += text;
}

}  // namespace ackclock::results
