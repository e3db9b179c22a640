#pragma once

#include <functional>
#include <optional>
#include <string>
#include <vector>

#include "common/input/field_text.hpp"
#include "common/trace/decoder.hpp"

namespace mpager::trace {

// Where the requests are in the rows of a table. Columns count from 0.
struct TableLayout {
  // A part of the key besides the id.
  struct Volume {
    size_t column = 0;
    bool is_number = false;
    bool ignores_case = false;
  };

  // What the first rows had in common, so that nothing had to be asked. Later ones are held to it.
  struct Assumption {
    size_t column = 0;
    std::function<bool(std::string_view field)> holds;
    std::string question;
  };

  char separator = 0;
  uint64_t preamble_lines = 0;
  std::vector<std::string> header;
  size_t least_fields = 1;
  size_t most_fields = 1;
  IdSyntax syntax = IdSyntax::kDecimal;
  size_t id = 0;
  std::vector<Volume> volumes;
  std::optional<size_t> size, cost, process, length, repeats;
  Paging paging;
  std::vector<Assumption> assumptions;
};

// Works the layout out from the start of a file, and settles `findings.format` if it is "auto".
// Where that would be a guess, it throws an InputError that names the flag to give.
TableLayout find_layout(std::string_view text, const ReadOptions& options, Findings& findings);

}  // namespace mpager::trace
