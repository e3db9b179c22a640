#include <fmt/core.h>

#include <algorithm>
#include <memory>
#include <numeric>

#include "common/base/error.hpp"
#include "common/trace/trace.hpp"
#include "sim/chain/fit.hpp"
#include "sim/chain/reports.hpp"
#include "userspace/cli/chain.hpp"

namespace mpager::cli {
namespace {

struct FitArguments {
  std::string path;
  trace::ReadOptions reading;
  std::string prior = "0";
  bool csv = false;
};

int fit(const FitArguments& given) {
  const double prior = parse_real("--prior", given.prior);
  if (prior < 0 || prior > 1e9) {
    throw InputError("--prior must be from 0 to 1e9");
  }
  const trace::Trace trace = trace::read_trace(given.path, given.reading);
  if (trace.page_numbers.size() > chain::kMaxStates) {
    throw InputError(fmt::format("the trace has {} distinct pages, and a chain at most {} states",
                                 trace.page_numbers.size(), chain::kMaxStates));
  }
  std::ranges::for_each(trace.warnings, warn);
  sim::ChainFitter fitter;
  fitter.add(trace.requests);
  std::vector<uint64_t> ids = trace.page_numbers;
  std::vector<uint32_t> order(ids.size());
  std::iota(order.begin(), order.end(), 0);
  std::ranges::sort(order, {}, [&](uint32_t page) { return ids[page]; });
  std::ranges::sort(ids);
  const chain::Chain chain = fitter.fit(order, prior);
  fmt::print("{}", given.csv ? sim::chain_as_csv(chain) : sim::chain_as_json(chain, ids));
  return 0;
}

Action declare(Arguments& arguments) {
  const auto given = std::make_shared<FitArguments>();
  arguments.text(
      {"trace", "TRACE", "A file of page ids; - is standard input", Arguments::kRequired},
      given->path);
  arguments.text({"--format", "F", trace::format_names()}, given->reading.format);
  arguments.text({"--prior", "B", "Add this to the count of every step; 0.5 suits few states"},
                 given->prior);
  arguments.flag("--csv", given->csv, "Print a CSV matrix instead of JSON");
  return [given] { return fit(*given); };
}

const Registration kFit({.name = "chain fit",
                         .summary = "Print the chain that best explains a trace",
                         .example = "mpager chain fit ring.txt > fitted.json",
                         .declare = declare});

}  // namespace
}  // namespace mpager::cli
