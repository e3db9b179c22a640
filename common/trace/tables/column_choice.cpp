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
    volumes_ = sample_.find_columns(options_.id_column, "--id-column");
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
    std::vector<size_t> found = sample_.columns_of({kOffset});
    if (!are_blocks || found.empty()) {
      found = sample_.columns_of(kIdMeanings);
    }
    if (table_.format == "addresses" || (are_blocks && found.empty())) {
      found = sample_.header.empty() ? sample_.address_columns() : sample_.columns_of({kAddress});
    }
    if (found.size() != 1) {
      const bool may_be_no_table = table_.format == "csv" || table_.format == "tsv";
      ask_for("ids", "--id-column",
              fmt::format(" (add --volume-column if there are several volumes or files, "
                          "--length-column for offsets, and --page-size for addresses){}",
                          may_be_no_table ? ", or name a --format (text if each line is one id, "
                                            "list if every field is one)"
                                          : ""));
    }
    if (sample_.means(found.front(), {kId}) && !sample_.columns_of({kOffset}).empty()) {
      sample_.reject(fmt::format(
          "has both ids and offsets; give --id-column {0} if the ids are what is cached, "
          "--volume-column {0} if the offsets lie within them, or --ignore-column {0} if they only "
          "number the rows",
          found.front() + 1));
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
      const std::vector<size_t> found =
          is_bare_pair() ? std::vector<size_t>{1} : sample_.columns_of({kLength});
      if (found.size() != 1) {
        ask_for("lengths", "--length-column");
      }
      layout_.length = found.front();
    }
  }

  // Beside keys, "device" or "host" more likely says who asked, and beside addresses "file" is
  // source code.
  void add_volumes() {
    for (const size_t position : sample_.find_columns(options_.volume_columns, "--volume-column")) {
      volumes_.push_back(position);
    }
    const auto id_means = [&](Meanings meanings) { return sample_.means(layout_.id, meanings); };
    if (id_means({kVolume, kDevice, kHost, kFile})) {
      return;
    }
    add_volumes_named(kVolume);
    for (const size_t position : unused(kAboutVolume)) {
      const std::vector<std::string_view> fields = sample_.column(position);
      assume_always(position, fields.empty() ? "" : fields.front(),
                    fmt::format("column {0} ('{1}') may name a volume; give --volume-column {0} if "
                                "it does, or else --ignore-column {0}",
                                position + 1, excerpt(sample_.name(position))));
    }
    const bool is_paged = layout_.length || options_.page_bytes != 0;
    const bool is_position =
        is_paged || id_means(kPositionMeanings) ||
        has_word(sample_.name(layout_.id), "block|blk|lba|lbn|sector|page|offset|off|pos");
    if (!is_position || id_means({kKey})) {
      return;
    }
    add_volumes_named(kDevice);
    if (!id_means({kPage, kAddress})) {
      add_volumes_named(kMajorOrMinor);
    }
    if (!volumes_.empty() || !id_means({kBlockId})) {
      add_volumes_named(kHost);
    }
    if ((is_paged || options_.id_column.empty()) && !id_means({kAddress})) {
      add_volumes_named(kFile);
    }
  }

  void add_volumes_named(Meaning meaning) {
    for (const size_t position : unused(meaning)) {
      if (!std::ranges::all_of(sample_.column(position), &std::string_view::empty)) {
        volumes_.push_back(position);
      } else {
        assume_always(position, "",
                      fmt::format("column {0} names a volume, but earlier rows have none; give "
                                  "--ignore-column {0} if it is no part of the key",
                                  position + 1));
      }
    }
  }

  void find_repeats() {
    const auto question = [&](size_t position) {
      return fmt::format(
          "column {0} ('{1}') holds counts; give --repeat-column {0} if a row stands for that many "
          "requests, --length-column {0} if they are lengths, or else --ignore-column {0}",
          position + 1, excerpt(sample_.name(position)));
    };
    if (const std::vector<size_t> named = unused(kRepeats); !named.empty()) {
      layout_.repeats = named.front();
      // A "repeat" of 0 is more likely the first of several trials.
      if (plain_name(sample_.name(named.front())) == "repeat") {
        layout_.assumptions.push_back({named.front(),
                                       [](std::string_view field) { return field != "0"; },
                                       question(named.front())});
      }
    }
    for (const Meaning meaning : {kRepeats, kCount}) {
      for (const size_t position : unused(meaning)) {
        if (mostly(sample_.column(position), parse_whole_number)) {
          assume_always(position, "1", question(position));
        }
      }
    }
  }

  void assume_always(size_t position, std::string_view value, const std::string& question) {
    layout_.assumptions.push_back(
        {position, [value = std::string(value)](std::string_view field) { return field == value; },
         question});
  }

  std::vector<size_t> unused(Meaning meaning) const {
    std::vector<size_t> positions = sample_.columns_of({meaning});
    std::erase_if(positions, [&](size_t position) { return is_used(position); });
    return positions;
  }

  // A process may be a volume too, so it does not count.
  bool is_used(size_t position) const {
    return position == layout_.id || position == layout_.size || position == layout_.cost ||
           position == layout_.length || position == layout_.repeats ||
           std::ranges::count(volumes_, position) != 0;
  }

  std::optional<size_t> column(const std::string& given, const char* flag) const {
    return given.empty() ? std::nullopt : std::optional(sample_.find_column(given, flag));
  }

  [[noreturn]] void ask_for(const char* contents, const char* flag,
                            std::string_view advice = "") const {
    sample_.reject(fmt::format("has {} columns{}; say which holds the {} with {} NAME|NUMBER{}",
                               sample_.width, sample_.describe_header(), contents, flag, advice));
  }

  const Table& table_;
  const TableSample& sample_;
  const ReadOptions& options_;
  TableLayout& layout_;
  std::vector<size_t> volumes_;
};

}  // namespace

void choose_columns(const Table& table, TableLayout& layout) {
  ColumnChoice(table, layout).choose();
}

}  // namespace mpager::trace
