#include "sim/chain/chain_file.hpp"

#include <fmt/format.h>

#include <cmath>
#include <string_view>
#include <utility>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/trace/text_filters.hpp"
#include "sim/chain/matrix_text.hpp"

namespace mpager::sim {
namespace {

using chain::Chain;
using chain::kMaxStates;
using chain::State;

constexpr uint64_t kMaxFileBytes = 128 * kMiB;
// Admits 0.33, 0.33, 0.33.
constexpr double kRoundingSlack = 0.0101;
constexpr double kSilentSlack = 1e-5;

// Blanks the fences of a block pasted from Markdown, and the comments before the first other line.
std::string without_wrapping(std::string text) {
  bool has_begun = false;
  for (size_t start = 0; (start = text.find_first_not_of(" \t\r\n", start)) != std::string::npos;) {
    const size_t end = std::min(text.find_first_of("\r\n", start), text.size());
    const std::string_view line = std::string_view(text).substr(start, end - start);
    if (line.starts_with("```") ||
        (!has_begun && (line.starts_with("//") || line.starts_with("# ")))) {
      text.replace(start, line.size(), line.size(), ' ');
    } else {
      has_begun = true;
    }
    start = end;
  }
  return text;
}

Rows parse_matrix(std::string_view text) {
  if (text.find('\0') != std::string_view::npos) {
    throw InputError("it is not text; save it as JSON or CSV in UTF-8");
  }
  const size_t first = text.find_first_not_of(" \t\r\n");
  const bool is_json =
      first != std::string_view::npos && (text[first] == '{' || text[first] == '[');
  return is_json ? parse_json_matrix(text) : parse_csv_matrix(text);
}

double checked_sum(const std::vector<double>& row, State from) {
  double sum = 0;
  for (State to = 0; to < row.size(); ++to) {
    if (!std::isfinite(row[to]) || row[to] < 0) {
      throw InputError(fmt::format("P[{}][{}] is {}, which is no probability", from, to, row[to]));
    }
    sum += row[to];
  }
  if (std::abs(sum - 1) > kRoundingSlack) {
    throw InputError(fmt::format(
        "the row of state {} sums to {:.6g}, not 1; P[i][j] is the probability that j follows i",
        from, sum));
  }
  return sum;
}

Chain to_chain(const Rows& rows, const Warn& warn) {
  if (rows.empty()) {
    throw InputError("it holds no matrix");
  }
  if (rows.size() > kMaxStates) {
    throw InputError(fmt::format("{} states exceed the limit of {}", rows.size(), kMaxStates));
  }
  Chain chain{.states = static_cast<uint32_t>(rows.size())};
  bool has_warned = !warn;
  for (State from = 0; from < chain.states; ++from) {
    if (rows[from].size() != chain.states) {
      throw InputError(fmt::format(
          "the matrix is not square: it has {} rows, but the row of state {} has {} entries",
          chain.states, from, rows[from].size()));
    }
    const double sum = checked_sum(rows[from], from);
    if (std::abs(sum - 1) > kSilentSlack && !std::exchange(has_warned, true)) {
      warn(fmt::format("the row of state {} sums to {:.6g}, so the chain's rows are rescaled to 1",
                       from, sum));
    }
    for (const double probability : rows[from]) {
      chain.transitions.push_back(probability / sum);
    }
  }
  return chain;
}

}  // namespace

Chain read_chain_file(const std::string& path, const Warn& warn) {
  try {
    return to_chain(parse_matrix(without_wrapping(trace::read_whole_text(path, kMaxFileBytes))),
                    warn);
  } catch (const InputError& error) {
    throw InputError(fmt::format("cannot read the chain '{}': {}", path, error.what()));
  }
}

}  // namespace mpager::sim
