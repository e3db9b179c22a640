// The tables of published traces. Most have no header, so each entry here lends its own.
#pragma once

#include <cstdint>
#include <string_view>
#include <vector>

#include "common/trace/tables/table_sample.hpp"

namespace mpager::trace {

struct KnownTable {
  struct Column {
    std::string_view name;
    // What most of its fields must pass for a file without a header to be of this format.
    bool (*fits)(std::string_view field) = nullptr;
  };

  // How sure it is that a table whose fields fit is of this format.
  enum class Likeness : uint8_t { kWeak, kGood, kCertain };

  std::string_view format;
  std::vector<Column> columns;
  std::string_view id;
  std::string_view length;      // empty if requests have none
  uint64_t position_bytes = 1;  // 0 if ids are no positions
  bool length_in_blocks = false;
  bool blocks_are_pages = false;
  size_t optional_columns = 0;  // at the end
  Likeness likeness = Likeness::kGood;
  bool (*also_fits)(const TableSample& sample) = nullptr;

  bool is_named_by(const TableSample& sample) const;
};

bool is_known_table(std::string_view format);

// The entry of this format. If it has none, the entry that the sample fits, or null.
const KnownTable* find_known_table(const TableSample& sample, std::string_view format = "");

}  // namespace mpager::trace
