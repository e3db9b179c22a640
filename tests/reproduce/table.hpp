#pragma once

#include <fmt/format.h>

#include <cmath>
#include <string>
#include <vector>

#include "tests/support/testing.hpp"

namespace mpager::testing {

struct Expected {
  double value;
  double tolerance;  // absolute
  int decimals;
  bool is_simulated = false;
};

// To within one unit of the last decimal.
inline Expected exactly(double value, int decimals = 4) {
  return {value, std::pow(10, -decimals), decimals};
}

inline Expected roughly(double value, double share, int decimals = 2) {
  return {value, value * share, decimals, true};
}

// Prints each figure as it was computed, and checks it against the one expected.
class Table {
 public:
  Table(const std::string& title, const std::vector<std::string>& columns) {
    fmt::print("\n{}\n", title);
    row(columns.front());
    for (size_t column = 1; column < columns.size(); ++column) {
      text(columns[column]);
    }
  }
  Table(const Table&) = delete;
  Table& operator=(const Table&) = delete;
  ~Table() {
    fmt::print("\n");
    for (const std::string& mismatch : mismatches_) {
      FAIL_CHECK(mismatch);
    }
  }

  Table& row(const std::string& label) {
    label_ = label;
    fmt::print("\n  {:<48}", label);
    return *this;
  }

  Table& text(const std::string& cell) {
    fmt::print(" {:>12}", cell);
    return *this;
  }

  Table& cell(double found, const Expected& expected) {
    const bool matches = std::abs(found - expected.value) <= expected.tolerance;
    if (!matches) {
      mismatches_.push_back(fmt::format("{}: found {:.9g}, expected {:.9g} within {:.2g}", label_,
                                        found, expected.value, expected.tolerance));
    }
    return text(fmt::format("{}{}{:.{}f}", matches ? "" : "WRONG ",
                            expected.is_simulated ? "~" : "", found, expected.decimals));
  }

 private:
  std::string label_;
  std::vector<std::string> mismatches_;
};

}  // namespace mpager::testing
