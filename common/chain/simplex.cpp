#include "common/chain/simplex.hpp"

#include <limits>
#include <numeric>
#include <utility>

namespace mpager::chain {
namespace {

constexpr double kZero = 1e-12;

}  // namespace

void Simplex::reset(size_t n) {
  n_ = n;
  tableau_.assign((n + 1) * (n + 1), 0);
  for (size_t index = 0; index < n; ++index) {
    at(index, n) = 1;
    at(n, index) = -1;
  }
  column_labels_.resize(n);
  row_labels_.resize(n);
  std::iota(column_labels_.begin(), column_labels_.end(), size_t{0});
  std::iota(row_labels_.begin(), row_labels_.end(), n);
}

std::span<const double> Simplex::maximise() {
  // Dantzig's rule is quick and Bland's cannot cycle. The last limit is against rounding.
  for (size_t step = 0; step < 100 * n_; ++step) {
    const size_t column = entering_column(step > 4 * n_);
    const size_t row = column == n_ ? n_ : leaving_row(column);
    if (row == n_) {
      break;
    }
    pivot(row, column);
  }
  solution_.assign(n_, 0);
  for (size_t row = 0; row < n_; ++row) {
    if (row_labels_[row] < n_ && at(row, n_) > kZero) {
      solution_[row_labels_[row]] = at(row, n_);
    }
  }
  return solution_;
}

size_t Simplex::entering_column(bool by_lowest_label) {
  size_t best = n_;
  for (size_t column = 0; column < n_; ++column) {
    if (at(n_, column) >= -kZero) {
      continue;
    }
    if (best == n_ || (by_lowest_label ? column_labels_[column] < column_labels_[best]
                                       : at(n_, column) < at(n_, best))) {
      best = column;
    }
  }
  return best;
}

size_t Simplex::leaving_row(size_t column) {
  size_t best = n_;
  double least_ratio = std::numeric_limits<double>::infinity();
  for (size_t row = 0; row < n_; ++row) {
    if (at(row, column) <= kZero) {
      continue;
    }
    const double ratio = at(row, n_) / at(row, column);
    if (ratio < least_ratio || (ratio == least_ratio && row_labels_[row] < row_labels_[best])) {
      best = row;
      least_ratio = ratio;
    }
  }
  return best;
}

void Simplex::pivot(size_t row, size_t column) {
  const double scale = 1 / std::exchange(at(row, column), 1);
  for (size_t index = 0; index <= n_; ++index) {
    at(row, index) *= scale;
  }
  for (size_t other = 0; other <= n_; ++other) {
    if (other == row) {
      continue;
    }
    const double factor = std::exchange(at(other, column), 0);
    for (size_t index = 0; index <= n_; ++index) {
      at(other, index) -= factor * at(row, index);
    }
  }
  std::swap(row_labels_[row], column_labels_[column]);
}

}  // namespace mpager::chain
