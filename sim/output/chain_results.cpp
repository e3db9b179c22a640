#include "sim/output/chain_results.hpp"

#include <fmt/format.h>
#include <fmt/ranges.h>

#include <algorithm>
#include <cstdio>
#include <functional>
#include <numeric>

#include "common/base/error.hpp"
#include "common/base/format_version.hpp"
#include "common/base/size.hpp"

namespace mpager::sim {
namespace {

using chain::State;
using EntryAt = std::function<double(State row, State column)>;

// Matrices are written a row to a line, and without a tree of millions of JSON values.
std::string rows_of(size_t size, const EntryAt& cell, const char* separator, const char* between) {
  std::string text;
  for (State row = 0; row < size; ++row) {
    for (State column = 0; column < size; ++column) {
      fmt::format_to(std::back_inserter(text), "{}{}",
                     column > 0 ? separator
                     : row > 0  ? between
                                : "",
                     cell(row, column));
    }
  }
  return text;
}

std::string json_matrix(size_t size, const EntryAt& cell) {
  return "[\n    [" + rows_of(size, cell, ", ", "],\n    [") + "]\n  ]";
}

class JsonObject {
 public:
  template <typename Value>
  void add(const char* key, const Value& value) {
    text_ += fmt::format("{}\n  \"{}\": {}", text_.empty() ? "{" : ",", key, value);
  }
  template <typename Numbers>
  void add_list(const char* key, const Numbers& numbers) {
    add(key, fmt::format("[{}]", fmt::join(numbers, ", ")));
  }
  std::string text() const { return text_ + "\n}\n"; }

 private:
  std::string text_;
};

std::string text_matrix(const std::string& title, std::span<const State> names,
                        const EntryAt& cell) {
  std::string text = fmt::format("\n{}\n      {:>11}\n", title, fmt::join(names, ""));
  for (State row = 0; row < names.size(); ++row) {
    text += fmt::format("{:>6}", names[row]);
    for (State column = 0; column < names.size(); ++column) {
      text += fmt::format(" {:>10.5g}", cell(row, column));
    }
    text += '\n';
  }
  return text;
}

EntryAt transitions_of(const chain::Chain& chain) {
  return [&chain](State from, State to) { return chain.at(from, to); };
}

struct NamedMatrix {
  const char* key;
  const char* title;
  EntryAt cell;
};

std::vector<NamedMatrix> tables_of(const Solution& solution) {
  const chain::HittingTimes* const times = &solution.solvable.times;
  return {{"hitting", "mean steps from the row's state to the column's",
           std::bind_front(&chain::HittingTimes::hitting, times)},
          {"commute", "mean steps there and back",
           std::bind_front(&chain::HittingTimes::commute, times)},
          {"median", "median steps to the next request for the column's state",
           std::bind_front(&chain::MedianTimes::median, &solution.medians)}};
}

EntryAt races_of(const Solution& solution) {
  return [&times = solution.solvable.times, &game = *solution.game](State p, State q) {
    return times.before(game.now, game.pages[p], game.pages[q]);
  };
}

std::vector<double> stationary_of(const chain::HittingTimes& times) {
  std::vector<double> stationary;
  for (State state = 0; state < times.states(); ++state) {
    stationary.push_back(times.stationary(state));
  }
  return stationary;
}

}  // namespace

std::string chain_as_json(const chain::Chain& chain, std::span<const uint64_t> ids) {
  JsonObject object;
  object.add(kFormatVersionKey, kChainFormat);
  if (!ids.empty()) {
    object.add_list("ids", ids);
  }
  object.add("P", json_matrix(chain.states, transitions_of(chain)));
  return object.text();
}

std::string chain_as_csv(const chain::Chain& chain) {
  return rows_of(chain.states, transitions_of(chain), ",", "\n") + '\n';
}

void print_walk(Walker& walker, uint64_t length) {
  std::string lines;
  for (uint64_t left = length; left > 0; --left) {
    const fmt::format_int state(walker.next());
    lines.append(state.data(), state.size()).push_back('\n');
    if (lines.size() >= 64 * kKiB || left == 1) {
      if (std::fwrite(lines.data(), 1, lines.size(), stdout) != lines.size()) {
        throw_errno("cannot write to standard output");
      }
      lines.clear();
    }
  }
}

std::string solution_as_json(const Solution& solution) {
  const uint32_t states = solution.solvable.chain.states;
  JsonObject object;
  object.add("states", states);
  object.add("smoothing", solution.solvable.smoothing);
  if (const auto& optimum = solution.optimum) {
    object.add("capacity", solution.capacity);
    object.add("optimal_rate", optimum->rate());
    object.add("certificate",
               fmt::format(R"({{"lower": {}, "upper": {}}})", optimum->lower, optimum->upper));
  }
  object.add_list("stationary", stationary_of(solution.solvable.times));
  for (const NamedMatrix& table : tables_of(solution)) {
    object.add(table.key, json_matrix(states, table.cell));
  }
  object.add("median_exact", solution.medians.is_exact());
  if (const auto& game = solution.game) {
    object.add("before", json_matrix(game->pages.size(), races_of(solution)));
    object.add_list("victim_odds", game->victim_odds);
    object.add("gap", game->gap);
  }
  return object.text();
}

std::string solution_as_text(const Solution& solution) {
  constexpr uint32_t kWidestTable = 24;
  const uint32_t states = solution.solvable.chain.states;
  std::string text = fmt::format("states        {}\n", states);
  if (const auto& optimum = solution.optimum) {
    text += fmt::format(
        "capacity      {}\noptimal rate  {:.9g} misses a request\ncertificate   {:.13g} <= optimal "
        "rate <= {:.13g}\n",
        solution.capacity, optimum->rate(), optimum->lower, optimum->upper);
  }
  text +=
      fmt::format("stationary    {:.5g}\n", fmt::join(stationary_of(solution.solvable.times), " "));
  if (states <= kWidestTable) {
    std::vector<State> names(states);
    std::iota(names.begin(), names.end(), 0);
    for (const NamedMatrix& table : tables_of(solution)) {
      text += text_matrix(fmt::format("{}: {}", table.key, table.title), names, table.cell);
    }
  } else {
    text += "\nThe hitting, commute and median times are too wide to show; --json has them.\n";
  }
  if (const auto& game = solution.game) {
    text += text_matrix(
        fmt::format("before: after {}, the chance that the row's page comes before the column's",
                    game->now),
        game->pages, races_of(solution));
    text += fmt::format("\nvictim odds   {:.5g}\ngap           {:.2g}\n",
                        fmt::join(game->victim_odds, " "), game->gap);
  }
  return text;
}

std::string evaluations_as_text(const Evaluations& all) {
  std::vector<std::pair<std::string, Rate>> rows;
  size_t width = std::string_view("policy").size();
  for (const auto& [policy, rates] : all.results) {
    rows.emplace_back(policy, rates.real);
    if (rates.eager) {
      rows.emplace_back(policy + " (eager)", *rates.eager);
    }
    width = std::max(width, rows.back().first.size());
  }
  constexpr const char* kRow = "{:{}}  {:>12}  {:>14}  {:>16}\n";
  std::string text =
      fmt::format(kRow, "policy", width, "miss rate", "standard error", "ratio to optimal");
  for (const auto& [policy, rate] : rows) {
    const std::optional<double> ratio = all.ratio_to_optimum(rate);
    text += fmt::format(kRow, policy, width, fmt::format("{:#.6g}", rate.value),
                        rate.exact ? "exact" : fmt::format("{:.2g}", rate.standard_error),
                        ratio ? fmt::format("{:.4f}", *ratio) : "-");
  }
  return text;
}

}  // namespace mpager::sim
