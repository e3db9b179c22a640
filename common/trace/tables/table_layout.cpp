#include "common/trace/tables/table_layout.hpp"

#include <fmt/format.h>

#include <algorithm>

#include "common/base/text.hpp"
#include "common/input/rows.hpp"
#include "common/trace/tables/table_choices.hpp"

namespace mpager::trace {
namespace {

using enum Meaning;

std::optional<char> given_separator(const std::string& format, const std::string& delimiter) {
  if (format == "text" || format == "list") {
    return kWholeLine;
  }
  if (delimiter.empty()) {
    return format == "tsv" ? std::optional('\t') : std::nullopt;
  }
  if (delimiter == "tab" || delimiter == "\\t" || delimiter == "space") {
    return delimiter == "space" ? kBlanks : '\t';
  }
  if (delimiter.size() > 1 || delimiter.find_first_of("\"\r\n") == 0) {
    throw InputError("--delimiter takes one character, 'tab' or 'space'");
  }
  return delimiter.front();
}

// A tab or a semicolon wins over a comma, which may be a decimal mark, unless it is only a part of
// some text: one in quotes, or a field of a table that commas make sense of.
TableSample sample_by_best_separator(std::string_view text, const ReadOptions& options) {
  const auto makes_sense = [](const TableSample& sample) {
    return sample.width > 1 && (sample.has_named_header || find_known_table(sample) != nullptr);
  };
  const auto is_cut_in_quotes = [](std::string_view field) {
    return std::ranges::count(field, '"') == 1 && field.find(",\"") != std::string_view::npos;
  };
  TableSample by_commas(text, ',', options);
  for (const char separator : {'\t', ';'}) {
    TableSample sample(text, separator, options);
    if (sample.width > 1 && !mostly(sample.column(0), is_cut_in_quotes) &&
        (makes_sense(sample) || !makes_sense(by_commas))) {
      return sample;
    }
  }
  if (by_commas.width > 1) {
    return by_commas;
  }
  for (const char separator : {'|', kBlanks}) {
    if (TableSample sample(text, separator, options); sample.width > 1) {
      return sample;
    }
  }
  return {text, kWholeLine, options};
}

// A column of loads and stores, and one of addresses that cannot be decimal ids.
bool has_accesses(const TableSample& sample) {
  const auto is_access = [](std::string_view field) {
    return field.size() == 1 && std::string_view("lsrwimLSRWIM").find(field) != field.npos;
  };
  const auto is_hexadecimal = [](std::string_view field) {
    return looks_like_address(field) && !parse_number<uint64_t>(field);
  };
  const std::vector<size_t> addresses = sample.address_columns();
  for (size_t position = 0; position < sample.width && addresses.size() == 1; ++position) {
    if (mostly(sample.column(position), is_access)) {
      return std::ranges::any_of(sample.column(addresses.front()), is_hexadecimal);
    }
  }
  return false;
}

// A table of nothing but numbers may look like a known one by chance, so the columns that the user
// names must bear that out.
const KnownTable* choose_known_table(const TableSample& sample, const std::string& format,
                                     const ReadOptions& options) {
  const KnownTable* const known = find_known_table(sample, format);
  if (known == nullptr || known->likeness != KnownTable::Likeness::kWeak ||
      format == known->format || known->is_named_by(sample) || options.id_column.empty()) {
    return known;
  }
  const auto names = [&](const std::string& given, std::string_view name) {
    const auto column = std::ranges::find(known->columns, name, &KnownTable::Column::name);
    return given == name || given == std::to_string(column - known->columns.begin() + 1);
  };
  if (!names(options.id_column, known->id) ||
      !(options.volume_columns + options.ignored_columns).empty()) {
    return nullptr;
  }
  if (!names(options.length_column, known->length)) {
    sample.reject(fmt::format(
        "looks like the format {0}, whose last column is the volume; give --format {0}, "
        "--volume-column {1}, or if it is no volume --ignore-column {1}",
        known->format, known->columns.size()));
  }
  return known;
}

std::string detect_format(const TableSample& sample, const KnownTable* known,
                          const ReadOptions& options) {
  if (options.id_column.empty() && known != nullptr) {
    return std::string(known->format);
  }
  if (options.id_column.empty() && sample.columns_of(kIdMeanings).empty()) {
    if (!sample.columns_of({kOffset}).empty() && !sample.columns_of({kLength}).empty()) {
      return "blocks";
    }
    if (!sample.columns_of({kAddress}).empty() || has_accesses(sample)) {
      return "addresses";
    }
  }
  return sample.width == 1 ? "text" : sample.separator == '\t' ? "tsv" : "csv";
}

std::string describe(const TableLayout& layout) {
  const auto column = [&](size_t position) {
    return position < layout.header.size()
               ? fmt::format("column {} ('{}')", position + 1, excerpt(layout.header[position]))
               : fmt::format("column {}", position + 1);
  };
  std::string text = layout.syntax == IdSyntax::kString        ? "strings"
                     : layout.syntax == IdSyntax::kHexadecimal ? "hexadecimal numbers"
                                                               : "numbers";
  if (layout.least_fields > 1 || !layout.header.empty()) {
    text += " in " + column(layout.id);
  }
  for (const TableLayout::Volume& volume : layout.volumes) {
    text +=
        (&volume == layout.volumes.data() ? ", kept apart by " : " and ") + column(volume.column);
  }
  text += layout.paging.describe();
  if (layout.length) {
    text += fmt::format(", with lengths in {} in {}", describe_unit(layout.paging.length_bytes),
                        column(*layout.length));
  }
  if (layout.repeats) {
    text += ", repeated as " + column(*layout.repeats) + " says";
  }
  return text;
}

}  // namespace

TableLayout find_layout(std::string_view text, const ReadOptions& options, Findings& findings) {
  if (text.size() >= kSampleBytes) {
    text = text.substr(0, text.find_last_of("\r\n", kSampleBytes));
  }
  const std::optional<char> separator = given_separator(findings.format, options.delimiter);
  TableSample sample =
      separator ? TableSample(text, *separator, options) : sample_by_best_separator(text, options);
  findings.warnings = sample.warnings;
  const KnownTable* const known = choose_known_table(sample, findings.format, options);
  TableLayout layout{.separator = sample.separator,
                     .preamble_lines = sample.preamble_lines,
                     .header = sample.header,
                     .least_fields = sample.width};
  if (sample.rows.empty()) {
    return layout;
  }
  if (!sample.header.empty() && sample.header.size() < sample.width) {
    sample.reject(
        fmt::format("has {} fields, but the header names {}", sample.width, sample.header.size()));
  }
  if (known != nullptr && !known->is_named_by(sample)) {
    for (const KnownTable::Column& column : known->columns) {
      sample.known_names.push_back(column.name);
    }
    layout.least_fields = known->columns.size() - known->optional_columns;
  }
  layout.most_fields = sample.most_fields();
  sample.overridden = sample.find_columns(options.ignored_columns, "--ignore-column");
  for (const size_t position : sample.find_columns(options.volume_columns, "--volume-column")) {
    sample.overridden.push_back(position);
  }
  if (findings.format == "auto") {
    findings.format = detect_format(sample, known, options);
    if (!sample.known_names.empty() && known->likeness == KnownTable::Likeness::kWeak) {
      findings.warnings.push_back(fmt::format(
          "its columns look like the format {0}, and are read so; --format {0} confirms that",
          known->format));
    }
  }
  const Table table{sample, options, findings.format, known};
  choose_columns(table, layout);
  choose_units(table, layout);
  findings.has_string_ids = layout.syntax == IdSyntax::kString;
  findings.page_bytes = layout.paging.page_bytes;
  findings.description = describe(layout);
  return layout;
}

}  // namespace mpager::trace
