#include <fmt/format.h>

#include <cstdio>
#include <memory>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "sim/chain/file/chain_file.hpp"
#include "sim/chain/walker.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/cli/sim/messages.hpp"

namespace mpager::cli {
namespace {

struct WalkArguments {
  std::string path;
  uint64_t length = 0;
  uint64_t seed = 0;
  uint64_t start = 0;
};

int walk(const WalkArguments& given) {
  if (given.length == 0) {
    throw InputError("--length must be at least 1");
  }
  const chain::Chain chain = sim::read_chain_file(given.path, warn);
  if (given.start >= chain.states) {
    throw InputError(fmt::format("--start is {}, but the chain's states are 0 to {}", given.start,
                                 chain.states - 1));
  }
  sim::Walker walker(chain, given.seed, given.start);
  std::string lines;
  for (uint64_t left = given.length; left > 0; --left) {
    const fmt::format_int state(walker.next());
    lines.append(state.data(), state.size()).push_back('\n');
    if (lines.size() >= 64 * kKiB || left == 1) {
      if (std::fwrite(lines.data(), 1, lines.size(), stdout) != lines.size()) {
        throw_errno("cannot write to standard output");
      }
      lines.clear();
    }
  }
  return 0;
}

Action declare(Arguments& arguments) {
  const auto given = std::make_shared<WalkArguments>();
  arguments.text({"chain", "FILE", "JSON with the matrix under \"P\", or CSV; - is standard input",
                  Arguments::kRequired},
                 given->path);
  arguments.number({"--length", "N", "Requests to print", Arguments::kRequired}, given->length);
  arguments.number({"--seed", "N", "Seed of the walk (default 0)"}, given->seed);
  arguments.number({"--start", "S", "The first request (default 0)"}, given->start);
  return [given] { return walk(*given); };
}

const Registration kWalk({.name = "chain walk",
                          .summary = "Print a random walk on a chain, as a trace",
                          .example = "mpager chain walk ring.json --length 100000 > ring.txt",
                          .declare = declare});

}  // namespace
}  // namespace mpager::cli
