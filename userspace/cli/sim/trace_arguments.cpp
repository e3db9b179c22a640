#include "userspace/cli/sim/trace_arguments.hpp"

#include <fmt/format.h>

#include "common/base/error.hpp"
#include "common/base/size.hpp"
#include "userspace/cli/sim/messages.hpp"

namespace mpager::cli {
namespace {

void set_size(uint64_t& bytes, const std::string& typed, const char* flag) {
  if (typed.empty()) {
    return;
  }
  bytes = parse_size(typed);
  if (bytes == 0) {
    throw InputError(fmt::format("{} must be at least 1", flag));
  }
}

}  // namespace

void TraceArguments::declare(Arguments& arguments) {
  arguments.text({"--format", "F", trace::format_names()}, options_.format);
  arguments.number({"--limit", "N", "Read only the first N requests"}, options_.limit);
  arguments.choice({"--ids", "KIND", "How ids in text are spelled"}, options_.ids,
                   {"auto", "decimal", "hex", "string"});
  arguments.choice({"--header", "WHEN", "Whether the first row names the columns"}, options_.header,
                   {"auto", "yes", "no"});
  arguments.text({"--delimiter", "C", "One character, tab or space (default: detect it)"},
                 options_.delimiter);
  arguments.text({"--id-column", "COLUMN",
                  "The ids, by name or by number from 1; a key of several is file,page"},
                 options_.id_column);
  arguments.text({"--size-column", "COLUMN", "Objects' sizes; capacities then count these"},
                 options_.size_column);
  arguments.text({"--cost-column", "COLUMN", "The cost of each miss"}, options_.cost_column);
  arguments.text({"--process-column", "COLUMN", "The process that makes each request"},
                 options_.process_column);
  arguments.text({"--length-column", "COLUMN", "Lengths; requests are split into pages"},
                 options_.length_column);
  arguments.flag("--length-in-blocks", options_.length_in_blocks, "Lengths count blocks");
  arguments.text({"--length-unit", "SIZE", "Lengths count units of this size; 1 for bytes"},
                 length_unit_);
  arguments.text({"--repeat-column", "COLUMN", "How many requests each row stands for"},
                 options_.repeat_column);
  arguments.text({"--volume-column", "COLUMN", "Columns that tell volumes or files apart"},
                 options_.volume_columns);
  arguments.text({"--ignore-column", "COLUMN", "Columns that are not what their names suggest"},
                 options_.ignored_columns);
  arguments.text({"--page-size", "SIZE", "Ids are addresses, which fall in pages of this size"},
                 page_size_);
  arguments.text({"--block-size", "SIZE", "Addresses count blocks of this size, not bytes"},
                 block_size_);
  arguments.text({"--max-size", "SIZE", "Refuse to decompress more than this (default 256G)"},
                 max_size_);
}

trace::ReadOptions TraceArguments::options() const {
  trace::ReadOptions options = options_;
  if (options.limit == 0) {
    throw InputError("--limit must be at least 1");
  }
  set_size(options.page_bytes, page_size_, "--page-size");
  set_size(options.block_bytes, block_size_, "--block-size");
  set_size(options.length_bytes, length_unit_, "--length-unit");
  if (options.length_in_blocks && options.length_bytes != 0) {
    throw InputError("choose one of --length-in-blocks and --length-unit");
  }
  set_size(options.max_bytes, max_size_, "--max-size");
  return options;
}

std::unique_ptr<trace::TraceReader> TraceArguments::open(const std::string& path) const {
  auto reader = std::make_unique<trace::TraceReader>(path, options());
  for (const std::string& warning : reader->warnings()) {
    warn(fmt::format("'{}': {}", path, warning));
  }
  return reader;
}

}  // namespace mpager::cli
