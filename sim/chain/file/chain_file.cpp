#include "sim/chain/file/chain_file.hpp"

#include <fmt/format.h>

#include <cmath>
#include <filesystem>
#include <string_view>
#include <utility>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/input/utf16.hpp"
#include "sim/chain/file/matrix_text.hpp"

namespace mpager::sim {
namespace {

using chain::Chain;
using chain::State;

constexpr uint64_t kMaxFileBytes = 128 * kMiB;
// Admits 0.33, 0.33, 0.33.
constexpr double kRoundingSlack = 0.0101;
constexpr double kSilentSlack = 1e-5;

void check_file_size(uint64_t bytes) {
  if (bytes > kMaxFileBytes) {
    throw InputError("it is larger than the limit of " + format_size(kMaxFileBytes));
  }
}

// Blanks the fences of a block pasted from Markdown, and the comments before the first other line.
class Unwrapped : public trace::ByteSource {
 public:
  explicit Unwrapped(trace::ByteReader input) : input_(std::move(input)) {
    const std::string_view mark = trace::kByteOrderMark;
    input_.consume(input_.peek(mark.size()).starts_with(mark) ? mark.size() : 0);
  }

  size_t read(char* target, size_t room) override {
    constexpr size_t kLookahead = 3;
    const std::string_view text = input_.peek(kLookahead + 1);
    const size_t count = std::min(room, text.size() - (text.size() > kLookahead ? kLookahead : 0));
    for (size_t at = 0; at < count; ++at) {
      target[at] = is_wrapping(text.substr(at)) ? ' ' : text[at];
    }
    input_.consume(count);
    check_file_size(bytes_ += count);
    return count;
  }

 private:
  bool is_wrapping(std::string_view rest) {
    const char letter = rest.front();
    if (letter == '\0') {
      throw InputError("it is not text; save it as JSON or CSV in UTF-8");
    }
    if (letter == '\r' || letter == '\n') {
      is_in_line_ = is_in_wrapping_ = false;
    } else if (letter != ' ' && letter != '\t' && !std::exchange(is_in_line_, true)) {
      is_in_wrapping_ = rest.starts_with("```") ||
                        (!has_begun_ && (rest.starts_with("//") || rest.starts_with("# ")));
      has_begun_ |= !is_in_wrapping_;
    }
    return is_in_wrapping_;
  }

  trace::ByteReader input_;
  uint64_t bytes_ = 0;
  bool has_begun_ = false;
  bool is_in_line_ = false;
  bool is_in_wrapping_ = false;
};

Rows read_matrix(const std::string& path) {
  std::error_code unknown;
  const uint64_t file_bytes = std::filesystem::file_size(path, unknown);
  check_file_size(unknown ? 0 : file_bytes);
  trace::ByteReader input(std::make_unique<Unwrapped>(trace::as_utf8(trace::open_input(path))));
  const std::string_view start = input.peek(kMiB);
  const size_t first = start.find_first_not_of(" \t\r\n");
  const bool is_json =
      first != std::string_view::npos && (start[first] == '{' || start[first] == '[');
  return is_json ? parse_json_matrix(std::move(input)) : parse_csv_matrix(std::move(input));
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
  check_states(rows.size());
  Chain chain{.states = static_cast<uint32_t>(rows.size())};
  chain.transitions.reserve(rows.size() * rows.size());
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
    return to_chain(read_matrix(path), warn);
  } catch (const InputError& error) {
    throw InputError(fmt::format("cannot read the chain '{}': {}", path, error.what()));
  }
}

}  // namespace mpager::sim
