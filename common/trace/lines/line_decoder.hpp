#pragma once

#include <string_view>

#include "common/input/rows.hpp"
#include "common/trace/decoder.hpp"

namespace mpager::trace {

// The loop of every text format. It adds the line's number to errors.
class LineDecoder : public Decoder {
 public:
  void decode(RawRequests& requests, size_t wanted) final;

 protected:
  // `line_word` is what messages call a line.
  LineDecoder(ByteReader input, char separator, const char* line_word = "line")
      : rows_(std::move(input), separator), line_word_(line_word) {}

  // Appends the requests of the current row, and may go on with later rows until there are
  // `wanted`.
  virtual void read_row(RawRequests& requests, size_t wanted) = 0;

  Rows rows_;

 private:
  const char* const line_word_;
};

// Throws an InputError that quotes a line, or a part of one.
[[noreturn]] void reject_text(std::string_view text, std::string_view problem);

}  // namespace mpager::trace
