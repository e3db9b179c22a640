// The two halves of find_layout. Each throws an InputError that names a flag rather than guess.
#pragma once

#include <string>

#include "common/trace/tables/known_tables.hpp"
#include "common/trace/tables/table_layout.hpp"
#include "common/trace/tables/table_sample.hpp"

namespace mpager::trace {

// All that is known of a table before its columns are chosen. It has at least one row.
struct Table {
  const TableSample& sample;
  const ReadOptions& options;
  const std::string& format;
  const KnownTable* known;  // whose columns it has, whatever its format; or null

  // It is read as its publishers meant, and not by columns that the user chose.
  bool is_read_as_known() const { return known != nullptr && format == known->format; }
};

// Which columns hold the key, the lengths and so on.
void choose_columns(const Table& table, TableLayout& layout);

// How the ids are spelled, and what they and the lengths count.
void choose_units(const Table& table, TableLayout& layout);

}  // namespace mpager::trace
