#pragma once

#include <optional>
#include <string>
#include <vector>

#include "common/trace/decoder.hpp"
#include "common/trace/field_text.hpp"

namespace mpager::trace {

// Where the requests are in the lines of a text trace. Columns count from 0.
struct TableLayout {
  char separator = 0;
  uint64_t preamble_lines = 0;
  std::vector<std::string> header;
  size_t least_fields = 1;
  size_t most_fields = 1;
  IdSyntax syntax = IdSyntax::kDecimal;
  size_t id = 0;
  std::optional<size_t> size, cost, process, length;
  Paging paging;
};

// Whether the text is a single line of numbers or letters, as in a textbook.
bool is_list(std::string_view sample);

// Works the layout out from the start of a file, and settles `findings.format` if it is "auto".
// Where that would be a guess, it throws an InputError that names the flag to give.
TableLayout find_layout(std::string_view sample, const ReadOptions& options, Findings& findings);

}  // namespace mpager::trace
