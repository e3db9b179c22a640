// What the benchmarks of real programs share.
#pragma once

#include <fmt/format.h>

#include <cmath>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/base/text.hpp"
#include "tests/support/paging.hpp"

namespace mpager::testing {

inline std::vector<std::string> words_of(std::string_view text, char separator) {
  std::vector<std::string> words = split(text, separator);
  std::erase(words, "");
  return words;
}

inline unsigned parse_count(std::string_view text) {
  const unsigned count = parse_number<unsigned>(text).value_or(0);
  if (count == 0) {
    throw InputError(fmt::format("'{}' is not a whole number from 1 up", text));
  }
  return count;
}

inline double mebibytes(uint64_t bytes) { return static_cast<double>(bytes) / kMiB; }

// A Markdown table with a row for each program, and the geometric mean of each column of ratios.
class Table {
 public:
  struct Column {
    std::string title;
    int decimals;
    bool is_ratio = false;
    double sum_of_logs = 0;
  };

  Table(const std::string& caption, std::vector<Column> columns) : columns_(std::move(columns)) {
    fmt::print("\n{}\n\n", caption);
    print_row("program", [](const Column& column) { return column.title; });
    print_row(std::string(kNameWidth, '-'),
              [](const Column& column) { return std::string(column.title.size() - 1, '-') + ':'; });
  }

  void add(const std::string& program, const std::vector<double>& values) {
    ++rows_;
    auto value = values.begin();
    print_row(program, [&](Column& column) {
      column.sum_of_logs += column.is_ratio ? std::log(*value) : 0;
      return fmt::format("{:.{}f}", *value++, column.decimals);
    });
  }

  void print_means() {
    print_row("geometric mean", [&](const Column& column) {
      return column.is_ratio ? fmt::format("{:.2f}", std::exp(column.sum_of_logs / rows_)) : "";
    });
  }

 private:
  static constexpr size_t kNameWidth = 14;

  template <typename Cell>
  void print_row(const std::string& name, Cell cell) {
    fmt::print("| {:<{}} |", name, kNameWidth);
    for (Column& column : columns_) {
      fmt::print(" {:>{}} |", cell(column), column.title.size());
    }
    fmt::print("\n");
    std::fflush(stdout);
  }

  std::vector<Column> columns_;
  int rows_ = 0;
};

// Returns the exit status.
inline int run_as_main(const char* name, const std::function<void()>& benchmark) {
  try {
    benchmark();
    return 0;
  } catch (const std::exception& error) {
    fmt::print(stderr, "{}: {}\n", name, error.what());
    return dynamic_cast<const InputError*>(&error) != nullptr ? 2 : 1;
  }
}

}  // namespace mpager::testing
