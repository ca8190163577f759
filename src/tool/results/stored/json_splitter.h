// Finds the JSON objects in a log, which a JSON parser alone cannot do: other text lies between
// them, a logger may have put a timestamp before every line, and a writer that was killed leaves
// half an object, to which the next run appends. The objects are only delimited here, and not
// validated.
#pragma once

#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

namespace ackclock::results {

struct JsonPiece {
  enum class Kind : std::uint8_t {
    object,  // At the top level, or in an array there.
    // An element of the `intervals` of the next `object` or `cut_object`, in which that array is
    // then empty. So no piece grows with the length of a test.
    interval,
    // The same for `end.streams` and `ackclock.merged.pairs`, which can have a million elements.
    stream,
    merged_pair,
    cut_object,  // The members that were complete before the cut, as an object.
    fragment,    // JSON whose beginning is missing, or an array that never ends. It has no text.
  };

  Kind kind;
  std::uint64_t line;  // From 1: where it starts or, for a cut object, where it was cut.
  std::size_t offset;
  std::size_t size;
};

struct JsonPieces {
  std::string text;
  std::vector<JsonPiece> list;

  [[nodiscard]] std::string_view text_of(const JsonPiece& piece) const {
    return std::string_view(text).substr(piece.offset, piece.size);
  }
};

class JsonSplitter {
 public:
  // Each returns the pieces that the text so far completes. Blocks may end anywhere.
  JsonPieces feed(std::string_view block);
  JsonPieces finish();

 private:
  // An object or array that is open.
  struct Level {
    bool is_array = false;
    std::size_t offset = 0;  // Of its opening bracket in `object_`.
    std::uint64_t line = 0;
    std::string key;  // Of the member being read.
    unsigned keys = 0;
  };

  void take_line(std::string_view text, bool complete);
  bool take_flat_object(std::string_view line);
  std::string_view strip_prefix(std::string_view line);
  void end_line();

  // Each takes something from the front of `text`.
  void scan_between_objects(std::string_view& text);
  void scan_string(std::string_view& text);
  void scan_structure(std::string_view& text);

  void open(char bracket);
  void close(char bracket);
  void take_comma();
  void replace_non_finite_number();
  void take_key();
  // What the elements of the innermost array are, if they are pieces of their own.
  [[nodiscard]] std::optional<JsonPiece::Kind> long_array() const;
  [[nodiscard]] bool expects_value() const;
  void restart_at_innermost();
  void cut(std::uint64_t line);
  void emit(JsonPiece::Kind kind, std::uint64_t line, std::string_view text = {});

  JsonPieces pieces_;
  std::string partial_line_;
  std::uint64_t line_ = 1;
  bool after_carriage_return_ = false;
  bool at_line_start_ = true;
  bool in_outer_array_ = false;

  std::string object_;  // The open top-level object so far, less most of its white space.
  std::vector<Level> levels_;
  std::size_t complete_size_ = 0;  // How much of `object_` holds complete members.
  std::size_t string_offset_ = 0;
  std::uint64_t last_line_ = 0;  // The last that added to `object_`.
  char last_ = 0;                // Its last character that is not white space.
  bool in_string_ = false;
  bool escaped_ = false;
};

}  // namespace ackclock::results
