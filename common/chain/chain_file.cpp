#include "common/chain/chain_file.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <array>
#include <cmath>
#include <string_view>
#include <utility>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "common/base/unique_fd.hpp"
#include "common/chain/matrix_text.hpp"

namespace mpager::chain {
namespace {

constexpr uint64_t kMaxFileBytes = 128 * kMiB;
// Admits 0.33, 0.33, 0.33.
constexpr double kRoundingSlack = 0.0101;
constexpr double kSilentSlack = 1e-5;

std::string read_text(const std::string& path) {
  const UniqueFd file(path == "-" ? ::fcntl(STDIN_FILENO, F_DUPFD_CLOEXEC, 0)
                                  : ::open(path.c_str(), O_RDONLY | O_CLOEXEC));
  if (!file) {
    throw InputError(describe_errno());
  }
  std::string text;
  std::array<char, 64 * kKiB> buffer;
  while (const ssize_t bytes = ::read(file.get(), buffer.data(), buffer.size())) {
    if (bytes < 0) {
      throw InputError(describe_errno());
    }
    text.append(buffer.data(), bytes);
    if (text.size() > kMaxFileBytes) {
      throw InputError("it is larger than the limit of " + format_size(kMaxFileBytes));
    }
  }
  return text;
}

// Numbers are ASCII, so the UTF-16 of Windows tools needs no more than narrowing.
std::string without_byte_order_mark(const std::string& text) {
  const bool little_endian = text.starts_with("\xFF\xFE");
  if (!little_endian && !text.starts_with("\xFE\xFF")) {
    return text.substr(text.starts_with("\xEF\xBB\xBF") ? 3 : 0);
  }
  std::string narrow;
  for (size_t at = 2; at + 1 < text.size(); at += 2) {
    const char low = text[little_endian ? at : at + 1];
    const char high = text[little_endian ? at + 1 : at];
    narrow += high == 0 && (low & 0x80) == 0 ? low : '?';
  }
  return narrow;
}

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
    throw InputError("it is not text; save it as JSON or CSV in UTF-8, uncompressed");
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
    return to_chain(parse_matrix(without_wrapping(without_byte_order_mark(read_text(path)))), warn);
  } catch (const InputError& error) {
    throw InputError("chain file " + path + ": " + error.what());
  }
}

}  // namespace mpager::chain
