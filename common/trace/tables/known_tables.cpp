#include "common/trace/tables/known_tables.hpp"

#include <algorithm>
#include <utility>

#include "common/base/text.hpp"
#include "common/input/field_text.hpp"
#include "common/input/rows.hpp"
#include "common/trace/decoder.hpp"

namespace mpager::trace {
namespace {

using enum KnownTable::Likeness;

bool is_whole(std::string_view field) { return parse_whole_number(field).has_value(); }
bool is_fraction(std::string_view field) { return !is_whole(field) && looks_like_number(field); }
bool is_zero(std::string_view field) { return field == "0"; }
bool is_bit(std::string_view field) { return parse_whole_number(field).value_or(2) <= 1; }
bool ends_in_colon(std::string_view field) { return field.ends_with(':'); }

template <uint64_t Factor>
bool is_multiple_of(std::string_view field) {
  return parse_whole_number(field).value_or(1) % Factor == 0;
}

// Between 2001 and 2033. A spreadsheet may have rounded it.
template <uint64_t TicksPerSecond>
bool is_unix_time(std::string_view field) {
  const std::optional<uint64_t> whole = parse_whole_number(field);
  const double ticks = whole ? static_cast<double>(*whole) : parse_cost(field).value_or(0);
  return ticks >= 1e9 * TicksPerSecond && ticks < 2e9 * TicksPerSecond;
}

bool is_one_of(std::string_view field, std::string_view words) {
  return std::ranges::count(split(words, '|'), plain_name(field)) != 0;
}
bool is_r_or_w(std::string_view field) { return field.size() == 1 && is_one_of(field, "r|w"); }
bool is_read_or_write(std::string_view field) { return is_one_of(field, "read|write"); }
bool is_memcached_command(std::string_view field) {
  return is_one_of(field, "get|gets|set|add|replace|cas|append|prepend|delete|incr|decr");
}

bool counts_its_lines(const TableSample& sample) {
  uint64_t expected = 0;
  const auto counts_on = [&](std::string_view field) {
    const uint64_t number = parse_number<uint64_t>(field).value_or(UINT64_MAX);
    return std::exchange(expected, number + 1) == number;
  };
  return sample.separator == kBlanks && mostly(sample.column(3), counts_on);
}

// clang-format off
const std::vector<KnownTable>& known_tables() {
  static const std::vector<KnownTable> tables{
      {.format = "alibaba",
       .columns = {{"device_id", is_whole}, {"opcode", is_r_or_w}, {"offset", is_whole},
                   {"length", is_multiple_of<512>}, {"timestamp", is_unix_time<1'000'000>}},
       .id = "offset", .length = "length"},
      {.format = "arc",
       .columns = {{"block"}, {"blocks"}, {"unused", is_zero}, {"line"}},
       .id = "block", .length = "blocks", .position_bytes = kSectorBytes, .length_in_blocks = true,
       .blocks_are_pages = true, .also_fits = counts_its_lines},
      {.format = "fiu",
       .columns = {{"timestamp", is_whole}, {"pid", is_whole}, {"process"}, {"lba", is_whole},
                   {"sectors", is_whole}, {"type", is_r_or_w}, {"major", is_whole},
                   {"minor", is_whole}, {"md5"}},
       .id = "lba", .length = "sectors", .position_bytes = kSectorBytes, .length_in_blocks = true},
      {.format = "msr",
       .columns = {{"timestamp"}, {"hostname"}, {"disk_number"}, {"type", is_read_or_write},
                   {"offset"}, {"size"}, {"response_time"}},
       .id = "offset", .length = "size", .likeness = kCertain},
      {.format = "pinatrace",
       .columns = {{"instruction_at", ends_in_colon}, {"type", is_r_or_w}, {"address"}},
       .id = "address"},
      {.format = "pinatrace",
       .columns = {{"instruction_at", ends_in_colon}, {"type", is_r_or_w}, {"address"},
                   {"bytes", is_whole}, {"value"}},
       .id = "address", .length = "bytes", .optional_columns = 1},
      {.format = "spc",
       .columns = {{"asu", is_whole}, {"lba", is_whole}, {"size", is_multiple_of<512>},
                   {"opcode", is_r_or_w}, {"timestamp", is_fraction}},
       .id = "lba", .length = "size", .position_bytes = kSectorBytes},
      {.format = "systor",
       .columns = {{"timestamp", is_unix_time<1>}, {"response", is_fraction}, {"io_type", is_r_or_w},
                   {"lun", is_whole}, {"offset", is_whole}, {"size", is_multiple_of<512>}},
       .id = "offset", .length = "size"},
      {.format = "tencent",
       .columns = {{"timestamp", is_unix_time<1>}, {"offset", is_whole}, {"size", is_multiple_of<8>},
                   {"io_type", is_bit}, {"volume_id", is_whole}},
       .id = "offset", .length = "size", .position_bytes = kSectorBytes, .length_in_blocks = true,
       .likeness = kWeak},
      {.format = "twitter",
       .columns = {{"timestamp", is_whole}, {"key"}, {"key_size", is_whole},
                   {"value_size", is_whole}, {"client_id"}, {"operation", is_memcached_command},
                   {"ttl", is_whole}},
       .id = "key", .position_bytes = 0},
  };
  return tables;
}
// clang-format on

bool has_fields_of(const KnownTable& table, const TableSample& sample) {
  if (sample.width > table.columns.size() ||
      sample.width + table.optional_columns < table.columns.size()) {
    return false;
  }
  for (size_t position = 0; position < sample.width; ++position) {
    const auto fits = table.columns[position].fits;
    if (fits != nullptr && !mostly(sample.column(position), fits)) {
      return false;
    }
  }
  return table.also_fits == nullptr || table.also_fits(sample);
}

}  // namespace

bool KnownTable::is_named_by(const TableSample& sample) const {
  return std::ranges::all_of(
      columns, [&](const Column& column) { return sample.columns_named(column.name).size() == 1; });
}

bool is_known_table(std::string_view format) {
  return std::ranges::count(known_tables(), format, &KnownTable::format) != 0;
}

const KnownTable* find_known_table(const TableSample& sample, std::string_view format) {
  const bool is_given = is_known_table(format);
  for (const KnownTable& table : known_tables()) {
    // A header says more than the look of the fields.
    const bool fields_decide =
        is_given || sample.header.empty() ||
        (table.likeness == kCertain && sample.columns_of(kIdMeanings).empty());
    if ((!is_given || table.format == format) &&
        (table.is_named_by(sample) || (fields_decide && has_fields_of(table, sample)))) {
      return &table;
    }
  }
  return is_given ? &*std::ranges::find(known_tables(), format, &KnownTable::format) : nullptr;
}

}  // namespace mpager::trace
