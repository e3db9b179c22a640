#include "userspace/cli/sim/shared_arguments.hpp"

#include <fmt/format.h>

#include "common/base/text.hpp"
#include "userspace/cli/sim/messages.hpp"

namespace mpager::cli {

void declare_policies(Arguments& arguments, std::vector<std::string>& specs) {
  arguments.list({"--policy", kPolicies, "Policies, each name[:key=value]... or a plugin's path",
                  Arguments::kRequired},
                 specs);
}

std::vector<PolicySpec> parse_policies(const std::vector<std::string>& specs) {
  std::vector<PolicySpec> policies;
  for (const std::string& spec : specs) {
    policies.push_back(parse_policy_spec(spec));
  }
  return policies;
}

void declare_reading(Arguments& arguments, trace::ReadOptions& options) {
  const auto formats = [](auto&) { return Offer{.words = split(trace::format_names(), '|')}; };
  arguments.text({"--format", {"F", formats}, trace::format_names()}, options.format);
  arguments.whole({"--limit", "N", "Read only the first N requests"}, options.limit, 1);
  arguments.choice({"--ids", "", "How ids in text are spelled"}, options.ids,
                   {"auto", "decimal", "hex", "string"});
  arguments.choice({"--header", "", "Whether the first row names the columns"}, options.header,
                   {"auto", "yes", "no"});
  arguments.text({"--delimiter", "C", "One character, tab or space (default: detect it)"},
                 options.delimiter);
  arguments.text({"--id-column", "COLUMN",
                  "The ids, by name or by number from 1; a key of several is file,page"},
                 options.id_column);
  arguments.text({"--size-column", "COLUMN", "Objects' sizes; capacities then count these"},
                 options.size_column);
  arguments.text({"--cost-column", "COLUMN", "The cost of each miss"}, options.cost_column);
  arguments.text({"--process-column", "COLUMN", "The process that makes each request"},
                 options.process_column);
  arguments.text({"--length-column", "COLUMN", "Lengths; requests are split into pages"},
                 options.length_column);
  arguments.flag("--length-in-blocks", options.length_in_blocks, "Lengths count blocks");
  arguments
      .size({"--length-unit", "SIZE", "Lengths count units of this size; 1 for bytes"},
            options.length_bytes)
      .excludes = "--length-in-blocks";
  arguments.text({"--repeat-column", "COLUMN", "How many requests each row stands for"},
                 options.repeat_column);
  arguments.text({"--volume-column", "COLUMN", "Columns that tell volumes or files apart"},
                 options.volume_columns);
  arguments.text({"--ignore-column", "COLUMN", "Columns that are not what their names suggest"},
                 options.ignored_columns);
  arguments.size({"--page-size", "SIZE", "Ids are addresses, which fall in pages of this size"},
                 options.page_bytes);
  arguments.size({"--block-size", "SIZE", "Addresses count blocks of this size, not bytes"},
                 options.block_bytes);
  arguments.size({"--max-size", "SIZE", "Refuse to decompress more than this (default 256G)"},
                 options.max_bytes);
}

std::unique_ptr<trace::TraceReader> open_trace(const std::string& path,
                                               const trace::ReadOptions& options) {
  auto reader = std::make_unique<trace::TraceReader>(path, options);
  for (const std::string& warning : reader->warnings()) {
    warn(fmt::format("'{}': {}", path, warning));
  }
  return reader;
}

}  // namespace mpager::cli
