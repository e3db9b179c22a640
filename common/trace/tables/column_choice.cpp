#include <fmt/format.h>

#include <algorithm>
#include <tuple>

#include "common/base/text.hpp"
#include "common/trace/tables/table_choices.hpp"

namespace mpager::trace {
namespace {

using enum Meaning;

class ColumnChoice {
 public:
  ColumnChoice(const Table& table, TableLayout& layout)
      : table_(table), sample_(table.sample), options_(table.options), layout_(layout) {}

  void choose() {
    ignored_ = columns(options_.ignored_columns, "--ignore-column");
    choose_key();
    choose_length();
    layout_.size = column(options_.size_column, "--size-column");
    layout_.cost = column(options_.cost_column, "--cost-column");
    layout_.process = column(options_.process_column, "--process-column");
    layout_.repeats = column(options_.repeat_column, "--repeat-column");
    if (layout_.size && layout_.length) {
      throw InputError("its requests are split into pages of one size, so --size-column is unfit");
    }
    add_volumes();
    for (const size_t position : volumes_) {
      // Only a known table says for sure that "1a" would be a slip.
      layout_.volumes.push_back(
          {.column = position,
           .is_number = table_.known != nullptr && options_.ids != "string" &&
                        !sample_.means(position, {kHost}) &&
                        mostly(sample_.column(position), parse_whole_number),
           .ignores_case = table_.known != nullptr && sample_.means(position, {kHost})});
    }
    if (!layout_.repeats) {
      find_repeats();
    }
    for (size_t position = 0; position < layout_.most_fields; ++position) {
      if (is_used(position) || position == layout_.process) {
        layout_.least_fields = std::max(layout_.least_fields, position + 1);
      }
    }
  }

 private:
  void choose_key() {
    if (options_.id_column.empty()) {
      layout_.id = table_.is_read_as_known() ? sample_.columns_named(table_.known->id).front()
                                             : guess_id_column();
      return;
    }
    // Of several, the id is the one that a length would go with, in whatever order they are given.
    volumes_ = columns(options_.id_column, "--id-column");
    const auto rank = [&](size_t position) {
      return std::tuple(sample_.means(position, {kOffset}),
                        sample_.means(position, kPositionMeanings),
                        !sample_.means(position, {kVolume, kDevice, kHost, kFile}));
    };
    layout_.id = *std::ranges::max_element(volumes_.rbegin(), volumes_.rend(), {}, rank);
    std::erase(volumes_, layout_.id);
  }

  bool is_bare_pair() const { return sample_.width == 2 && sample_.header.empty(); }

  size_t guess_id_column() const {
    const bool are_blocks = table_.format == "blocks";
    if (sample_.width == 1 || (are_blocks && is_bare_pair())) {
      return 0;
    }
    std::vector<size_t> found = heeded({kOffset});
    if (!are_blocks || found.empty()) {
      found = heeded(kIdMeanings);
    }
    if (table_.format == "addresses" || (are_blocks && found.empty())) {
      found = sample_.header.empty() ? sample_.address_columns() : heeded({kAddress});
    }
    if (found.size() != 1) {
      const bool may_be_no_table = table_.format == "csv" || table_.format == "tsv";
      ask_for("ids", "--id-column",
              fmt::format(" (list a volume's or a file's column too, as in 1,3; for offsets, add "
                          "--length-column or --page-size){}",
                          may_be_no_table ? ", or name a --format (text if each line is one id, "
                                            "list if every field is one)"
                                          : ""));
    }
    if (sample_.means(found.front(), {kId}) && !heeded({kOffset}).empty()) {
      sample_.reject(fmt::format(
          "has both ids and offsets; give --id-column {0} if the ids are what is cached, "
          "--id-column {0},{1} --format blocks if the offsets lie within them, or --format blocks "
          "if they only number the rows",
          found.front() + 1, heeded({kOffset}).front() + 1));
    }
    return found.front();
  }

  void choose_length() {
    layout_.length = column(options_.length_column, "--length-column");
    if (layout_.length) {
      return;
    }
    if (table_.is_read_as_known() && !table_.known->length.empty()) {
      layout_.length = sample_.columns_named(table_.known->length).front();
    } else if (table_.format == "blocks") {
      const std::vector<size_t> found = is_bare_pair() ? std::vector<size_t>{1} : heeded({kLength});
      if (found.size() != 1) {
        ask_for("lengths", "--length-column");
      }
      layout_.length = found.front();
    }
  }

  // Beside keys, "device" or "host" more likely says who asked, and beside addresses "file" is
  // source code.
  void add_volumes() {
    const auto add = [&](Meaning meaning) {
      for (const size_t position : heeded({meaning})) {
        if (!is_used(position) && !all_are(position, "")) {
          volumes_.push_back(position);
        }
      }
    };
    const bool is_position =
        layout_.length || options_.page_bytes != 0 || sample_.means(layout_.id, kPositionMeanings);
    if (!sample_.means(layout_.id, {kVolume, kDevice, kHost, kFile})) {
      add(kVolume);
    }
    if (!is_position || sample_.means(layout_.id, {kKey})) {
      return;
    }
    add(kDevice);
    if (!volumes_.empty() || !sample_.means(layout_.id, {kBlockId})) {
      add(kHost);
    }
    const bool are_ids_as_given =
        !options_.id_column.empty() && !layout_.length && options_.page_bytes == 0;
    if (!are_ids_as_given && !sample_.means(layout_.id, {kAddress})) {
      add(kFile);
    }
  }

  void find_repeats() {
    for (const size_t position : heeded({kRepeats})) {
      if (!is_used(position) && !layout_.repeats) {
        layout_.repeats = position;
      }
    }
    for (const size_t position : heeded({kRepeats, kCount})) {
      if (!is_used(position) && !all_are(position, "1") &&
          mostly(sample_.column(position), parse_whole_number)) {
        sample_.reject(fmt::format(
            "has counts in column {0} ('{1}'); give --repeat-column {0} if a row stands for that "
            "many requests, --length-column {0} if they are lengths, or else --ignore-column {0}",
            position + 1, excerpt(sample_.header[position])));
      }
    }
  }

  bool all_are(size_t position, std::string_view value) const {
    return std::ranges::all_of(sample_.column(position),
                               [&](std::string_view field) { return field == value; });
  }

  // A process may be a volume too, so it does not count.
  bool is_used(size_t position) const {
    return position == layout_.id || position == layout_.size || position == layout_.cost ||
           position == layout_.length || position == layout_.repeats ||
           std::ranges::count(volumes_, position) != 0;
  }

  std::vector<size_t> heeded(Meanings meanings) const {
    std::vector<size_t> positions = sample_.columns_of(meanings);
    std::erase_if(positions,
                  [&](size_t position) { return std::ranges::count(ignored_, position) != 0; });
    return positions;
  }

  std::optional<size_t> column(const std::string& given, const char* flag) const {
    return given.empty() ? std::nullopt : std::optional(position_of(given, flag));
  }

  // A name may hold a comma itself.
  std::vector<size_t> columns(const std::string& given, const char* flag) const {
    std::vector<size_t> positions;
    if (std::ranges::count(sample_.header, given) != 0 && !given.empty()) {
      positions.push_back(position_of(given, flag));
    } else if (!given.empty()) {
      for (const std::string& part : split(given, ',')) {
        positions.push_back(position_of(part.substr(part.starts_with(' ') ? 1 : 0), flag));
      }
    }
    return positions;
  }

  size_t position_of(const std::string& given, const char* flag) const {
    const std::optional<uint64_t> number = parse_number<uint64_t>(given);
    if (number && *number >= 1 && *number <= layout_.most_fields) {
      return *number - 1;
    }
    const std::vector<size_t> named = sample_.columns_named(given);
    if (number || named.size() != 1) {
      throw InputError(fmt::format("{} '{}' matches {} of its columns, 1 to {}{}", flag,
                                   excerpt(given), named.size() > 1 ? "several" : "none",
                                   layout_.most_fields, header_names()));
    }
    return named.front();
  }

  [[noreturn]] void ask_for(const char* contents, const char* flag,
                            std::string_view advice = "") const {
    sample_.reject(fmt::format("has {} columns{}; say which holds the {} with {} NAME|NUMBER{}",
                               sample_.width, header_names(), contents, flag, advice));
  }

  std::string header_names() const {
    constexpr size_t kLongest = 200;
    std::string names;
    for (const std::string& name : sample_.header) {
      if (names.size() < kLongest) {
        names += (names.empty() ? " (" : ", ") + excerpt(name);
      }
    }
    return names.empty() ? " without a header" : names + ")";
  }

  const Table& table_;
  const TableSample& sample_;
  const ReadOptions& options_;
  TableLayout& layout_;
  std::vector<size_t> ignored_;
  std::vector<size_t> volumes_;
};

}  // namespace

void choose_columns(const Table& table, TableLayout& layout) {
  ColumnChoice(table, layout).choose();
}

}  // namespace mpager::trace
