#pragma once

#include <cstddef>
#include <span>
#include <vector>

namespace mpager::chain {

// A dense simplex for the small linear programs of a matrix game. It keeps its memory between runs.
class Simplex {
 public:
  // Begins an n x n problem: maximise sum y, with y >= 0 and each constraint's sum at most 1.
  void reset(size_t n);
  // Must be set, to a positive value, for every pair.
  double& coefficient(size_t constraint, size_t variable) { return at(constraint, variable); }
  // The optimal y, valid until the next reset.
  std::span<const double> maximise();

 private:
  double& at(size_t row, size_t column) { return tableau_[row * (n_ + 1) + column]; }
  size_t entering_column(bool by_lowest_label);
  size_t leaving_row(size_t column);
  void pivot(size_t row, size_t column);

  size_t n_ = 0;
  // Condensed form: column n holds the right-hand sides and row n the objective. Labels below n
  // name variables, the others slacks.
  std::vector<double> tableau_;
  std::vector<size_t> row_labels_;
  std::vector<size_t> column_labels_;
  std::vector<double> solution_;
};

}  // namespace mpager::chain
