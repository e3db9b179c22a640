#include <fmt/format.h>

#include <memory>

#include "common/base/error.hpp"
#include "sim/chain/fit.hpp"
#include "sim/output/chain_results.hpp"
#include "userspace/cli/chain/chain.hpp"
#include "userspace/cli/sim/trace_arguments.hpp"

namespace mpager::cli {
namespace {

struct FitArguments {
  std::string path;
  TraceArguments reading;
  std::string prior = "0";
  bool csv = false;
};

int fit(const FitArguments& given) {
  const double prior = parse_real("--prior", given.prior);
  if (prior < 0 || prior > 1e9) {
    throw InputError("--prior must be from 0 to 1e9");
  }
  const auto reader = given.reading.open(given.path);
  const auto [chain, ids] = sim::fit_chain(*reader, prior);
  if (reader->has_string_ids()) {
    warn("the ids are strings, so the states are numbered in order of first appearance");
  }
  fmt::print("{}", given.csv ? sim::chain_as_csv(chain) : sim::chain_as_json(chain, ids));
  return 0;
}

Action declare(Arguments& arguments) {
  const auto given = std::make_shared<FitArguments>();
  arguments.text(
      {"trace", "TRACE", "A file of page ids; - is standard input", Arguments::kRequired},
      given->path);
  arguments.text({"--prior", "B", "Add this to the count of every step; 0.5 suits few states"},
                 given->prior);
  arguments.flag("--csv", given->csv, "Print a CSV matrix instead of JSON");
  given->reading.declare(arguments);
  return [given] { return fit(*given); };
}

const Registration kFit({.name = "chain fit",
                         .summary = "Print the chain that best explains a trace",
                         .example = "mpager chain fit ring.txt > fitted.json",
                         .declare = declare});

}  // namespace
}  // namespace mpager::cli
