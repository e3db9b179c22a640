#include <fmt/format.h>

#include "common/base/error.hpp"
#include "common/base/text.hpp"
#include "common/trace/convert.hpp"
#include "sim/analysis/diffuse.hpp"
#include "sim/output/json.hpp"
#include "sim/output/trace_facts.hpp"
#include "userspace/cli/command.hpp"
#include "userspace/cli/sim/shared_arguments.hpp"

namespace mpager::cli {
namespace {

struct Input {
  void declare(Arguments& arguments, const char* name) {
    arguments.text(
        {name, kFile, "A trace, plain or compressed; - is standard input", Arguments::kRequired},
        path);
    declare_reading(arguments, reading);
  }

  std::unique_ptr<trace::TraceReader> open() const { return open_trace(path, reading); }

  std::string path;
  trace::ReadOptions reading;
};

int info(Arguments& arguments) {
  Input input;
  bool json = false;
  input.declare(arguments, "trace");
  arguments.flag("--json", json, "Print JSON");
  return arguments.parse_then([&] {
    const auto reader = input.open();
    const sim::Row facts = sim::describe_trace(*reader);
    fmt::print("{}", json ? sim::json_object(facts) : sim::text_list(facts));
    return 0;
  });
}

int convert(Arguments& arguments) {
  Input input;
  std::string output;
  std::string format = "auto";
  input.declare(arguments, "in");
  arguments.text({"out", kFile, "Compressed if it ends in .gz, .xz or .zst; - is standard output",
                  Arguments::kRequired},
                 output);
  const auto formats = [](auto&) { return Offer{.words = split(trace::kWritableFormats, '|')}; };
  const std::string help = fmt::format("{}; auto goes by the name", trace::kWritableFormats);
  arguments.text({"--to", {"F", formats}, help}, format);
  return arguments.parse_then([&] {
    const auto reader = input.open();
    trace::convert(*reader, output, format);
    if (reader->has_string_ids()) {
      fmt::print(stderr, "mpager: the strings are numbered from 0, in order of appearance\n");
    }
    return 0;
  });
}

int curve(Arguments& arguments) {
  Input input;
  uint64_t warmup = 0;
  uint64_t points = 0;
  bool json = false;
  bool csv = false;
  arguments.whole({"--points", "N", "Only N evenly spaced capacities (default: every one)"},
                  points);
  arguments.whole({"--warmup", "N", "Serve the first N requests without counting them"}, warmup);
  arguments.flag("--json", json, "Print JSON");
  arguments.flag("--csv", csv, "Print CSV").excludes = "--json";
  input.declare(arguments, "trace");
  return arguments.parse_then([&] {
    if (input.reading.has_columns()) {
      throw InputError("the curves are for pages of one size and cost; use 'mpager sim'");
    }
    const std::vector<sim::Row> rows = sim::tabulate_curves(*input.open(), warmup, points);
    fmt::print("{}", json  ? sim::json_array(rows)
                     : csv ? sim::csv_header(rows.front()) + sim::csv_lines(rows)
                           : sim::text_table(rows.front(), rows));
    return 0;
  });
}

int diffuse(Arguments& arguments) {
  sim::DiffuseOptions options;
  std::string policy = "lru";
  arguments.text({"--policy", kPolicy, "The policy to play against"}, policy);
  arguments.whole({"--capacity", "K", "Its capacity in pages", Arguments::kRequired},
                  options.capacity);
  arguments.real(
      {"--epsilon", "X", "The most probability that one page may get", Arguments::kRequired},
      options.epsilon);
  arguments.whole({"--length", "N", "Requests to write", Arguments::kRequired}, options.length);
  arguments.whole({"--pages", "N", "Pages to choose from (default: 1/X + K)"}, options.pages);
  arguments.whole({"--seed", "N", "Of the adversary and the policy (default 0)"}, options.seed);
  return arguments.parse_then([&] {
    sim::play_diffuse_adversary(parse_policy_spec(policy), options,
                                [](uint32_t page) { fmt::print("{}\n", page); });
    return 0;
  });
}

const Registration kGroup({.name = "trace",
                           .summary = "Describe, convert and analyse traces",
                           .example = "mpager trace info trace.csv.gz"});
const Registration kInfo({.name = "trace info",
                          .summary = "Show how a trace is read, and what it holds",
                          .example = "mpager trace info io.csv --id-column lbn",
                          .run = info});
const Registration kConvert({.name = "trace convert",
                             .summary = "Write a trace in another format",
                             .example = "mpager trace convert lackey.log pages.txt.zst",
                             .run = convert});
const Registration kCurve({.name = "trace curve",
                           .summary = "Find the misses of LRU and Belady at every capacity",
                           .example = "mpager trace curve trace.txt --points 20",
                           .run = curve});
const Registration kDiffuse(
    {.name = "trace diffuse",
     .summary = "Write the requests of a diffuse adversary against a policy",
     .example = "mpager trace diffuse --policy lru --capacity 2 --epsilon 0.1 --length 100000",
     .run = diffuse});

}  // namespace
}  // namespace mpager::cli
