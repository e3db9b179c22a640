// The formats that are records of one size.
#include <fmt/format.h>

#include <algorithm>
#include <array>
#include <bit>
#include <cstring>

#include "common/base/text.hpp"
#include "common/trace/decoder.hpp"

namespace mpager::trace {
namespace {

using enum std::endian;

template <typename Number, std::endian Order = little>
Number load(const char* bytes) {
  std::array<char, sizeof(Number)> copy;
  std::memcpy(copy.data(), bytes, copy.size());
  if constexpr (Order != native) {
    std::ranges::reverse(copy);
  }
  return std::bit_cast<Number>(copy);
}

template <typename Id, std::endian Order>
void load_ids(const char* first, size_t stride, size_t count, uint64_t* ids) {
  for (size_t at = 0; at < count; ++at) {
    ids[at] = load<Id, Order>(first + at * stride);
  }
}

// Fields are given by their offsets.
struct Layout {
  std::string_view format;
  size_t record_bytes;
  decltype(&load_ids<uint64_t, little>) load_ids;
  size_t id_at = 0;
  std::optional<size_t> size_at;  // 32 bits, or if wide 64
  size_t version_at = 0;          // of the byte that holds `version`
  char version = 0;               // of vscsi, which alone has one in each record
  bool has_wide_sizes = false;
  size_t header_bytes = 0;
  uint64_t promised_records = 0;  // by the header, if not 0
};

constexpr Layout kOracleGeneral{"oracleGeneral", 24, load_ids<uint64_t, little>, 4, 12};
constexpr size_t kNextRequestAt = 16;
constexpr Layout kVscsi1{"vscsi", 32, load_ids<uint64_t, little>, 16, 4, 15, 1};
constexpr Layout kVscsi2{"vscsi", 40, load_ids<uint64_t, little>, 16, 8, 3, 2};
constexpr Layout kLcs1{"lcs", 24, load_ids<uint64_t, little>, 4, 12};
constexpr std::string_view kLcsMagic = "\xf0\xde\xbc\x9a\x78\x56\x34\x12";
constexpr std::array kLayouts{kOracleGeneral,
                              kLcs1,
                              kVscsi1,
                              Layout{"u32le", 4, load_ids<uint32_t, little>},
                              Layout{"u32be", 4, load_ids<uint32_t, big>},
                              Layout{"u64le", 8, load_ids<uint64_t, little>},
                              Layout{"u64be", 8, load_ids<uint64_t, big>}};

constexpr size_t kRecordsProbed = 2048;

// Every record has the version, a SCSI command that reads or writes, and whole sectors.
bool is_vscsi(std::string_view sample, const Layout& layout) {
  const size_t count = std::min(sample.size() / layout.record_bytes, kRecordsProbed);
  size_t transfers = 0;
  for (size_t at = 0; at < count; ++at) {
    const char* const record = sample.data() + at * layout.record_bytes;
    if (record[layout.version_at] != layout.version) {
      return false;
    }
    const auto command = load<uint16_t>(record + layout.version_at - 3);
    const auto length = load<uint32_t>(record + layout.size_at.value_or(0));
    transfers += (command & 0xff1d) == 0x08 && length != 0 && length % kSectorBytes == 0 ? 1 : 0;
  }
  return 2 * transfers > count;
}

// Every record points ahead to a request for its id, counting from 0 or 1, or says there is none.
bool is_oracle_general(std::string_view sample) {
  constexpr int64_t kFarthest = int64_t{1} << 40;
  const auto field = [&](int64_t record, size_t offset) {
    return sample.data() + record * kOracleGeneral.record_bytes + offset;
  };
  const auto id = [&](int64_t record) { return load<uint64_t>(field(record, 4)); };
  const auto count = static_cast<int64_t>(sample.size() / kOracleGeneral.record_bytes);
  bool is_confirmed = false;
  bool is_plausible = count * kOracleGeneral.record_bytes > kSampleBytes / 2;
  for (int64_t at = 0; at < std::min<int64_t>(count, kRecordsProbed); ++at) {
    const auto next = load<int64_t>(field(at, kNextRequestAt));
    const bool is_last = next == -1 || next == INT64_MAX;
    const bool is_in_sight = !is_last && next < count;
    if (!is_last && (next <= at || next > kFarthest)) {
      return false;
    }
    if (is_in_sight && id(next) != id(at) && (next - 1 == at || id(next - 1) != id(at))) {
      return false;
    }
    is_confirmed |= is_last || is_in_sight;
    is_plausible &= load<uint32_t>(field(at, 12)) != 0 &&
                    (at == 0 || load<uint32_t>(field(at, 0)) >= load<uint32_t>(field(at - 1, 0)));
  }
  return is_confirmed || is_plausible;
}

// The header starts with the magic number, the version, that of its statistics and the number of
// records, and ends with the magic number. Later versions add fields behind the size.
Layout lcs_layout(std::string_view sample) {
  constexpr size_t kHeaderBytes = 8192;
  constexpr std::array<size_t, 8> kRecordBytes{24, 28, 36, 40, 44, 52, 68, 100};
  if (sample.size() < kHeaderBytes || !sample.starts_with(kLcsMagic) ||
      !sample.substr(0, kHeaderBytes).ends_with(kLcsMagic)) {
    throw InputError("it lacks the header of lcs, which is 8 KiB between two magic numbers");
  }
  const auto version = load<uint64_t>(&sample[8]);
  if (version == 0 || version > kRecordBytes.size()) {
    throw InputError(
        fmt::format("it is lcs of version {}; mpager reads 1 to {}", version, kRecordBytes.size()));
  }
  Layout layout = kLcs1;
  layout.record_bytes = kRecordBytes.at(version - 1);
  layout.has_wide_sizes = version >= 3;
  layout.header_bytes = kHeaderBytes;
  layout.promised_records = load<uint64_t>(&sample[24]);
  return layout;
}

class BinaryDecoder : public Decoder {
 public:
  BinaryDecoder(ByteReader input, const Layout& layout, bool has_sizes, const Paging& paging)
      : input_(std::move(input)), layout_(layout), has_sizes_(has_sizes), paging_(paging) {
    input_.consume(layout.header_bytes);
  }

  void decode(RawRequests& requests, size_t wanted) override {
    while (requests.ids.empty()) {
      const std::string_view bytes = input_.peek(layout_.record_bytes);
      if (bytes.empty()) {
        if (layout_.promised_records != 0 && layout_.promised_records != records_) {
          reject(0, fmt::format("it ends after {} records, but its header says {}", records_,
                                layout_.promised_records));
        }
        return;
      }
      if (bytes.size() < layout_.record_bytes) {
        reject(0, fmt::format("it ends {} bytes into a record of {}", bytes.size(),
                              layout_.record_bytes));
      }
      size_t count = std::min(wanted, bytes.size() / layout_.record_bytes);
      if (paging_.page_bytes == 0) {
        requests.ids.resize(count);
        layout_.load_ids(&bytes[layout_.id_at], layout_.record_bytes, count, requests.ids.data());
      } else {
        count = split_into_pages(bytes.data(), count, requests.ids);
      }
      check_versions(bytes.data(), count);
      for (size_t at = 0; has_sizes_ && at < count; ++at) {
        requests.columns.sizes.push_back(std::max<uint64_t>(1, *size(bytes.data(), at)));
      }
      input_.consume(count * layout_.record_bytes);
      records_ += count;
    }
  }

 private:
  std::optional<uint64_t> size(const char* records, size_t at) const {
    if (!layout_.size_at) {
      return std::nullopt;
    }
    const char* const field = records + at * layout_.record_bytes + *layout_.size_at;
    const uint64_t bytes = layout_.has_wide_sizes ? load<uint64_t>(field) : load<uint32_t>(field);
    if (bytes > kLargestSize) {
      reject(at, "its size is above 2^40, which is mpager's limit");
    }
    return bytes;
  }

  // Returns how many records it took to have `count` pages.
  size_t split_into_pages(const char* records, size_t count, std::vector<uint64_t>& pages) const {
    size_t at = 0;
    try {
      for (; at < count && pages.size() < count; ++at) {
        uint64_t position = 0;
        layout_.load_ids(records + at * layout_.record_bytes + layout_.id_at, 0, 1, &position);
        paging_.add_pages(position, size(records, at), pages);
      }
    } catch (const InputError& error) {
      reject(at, error.what());
    }
    return at;
  }

  void check_versions(const char* records, size_t count) const {
    for (size_t at = 0; layout_.version != 0 && at < count; ++at) {
      if (records[at * layout_.record_bytes + layout_.version_at] != layout_.version) {
        reject(at, fmt::format("this is no vscsi record of version {}", int{layout_.version}));
      }
    }
  }

  [[noreturn]] void reject(size_t record, const std::string& problem) const {
    throw InputError(fmt::format("offset {}: {}",
                                 layout_.header_bytes + (records_ + record) * layout_.record_bytes,
                                 problem));
  }

  ByteReader input_;
  const Layout layout_;
  const bool has_sizes_;
  const Paging paging_;
  uint64_t records_ = 0;
};

void refuse_unfit_options(const Layout& layout, const ReadOptions& options) {
  refuse_column_options(options, layout.format);
  refuse_option(!options.size_column.empty() && !layout.size_at, "--size-column", layout.format);
  const bool has_objects = layout.format == kOracleGeneral.format || layout.format == kLcs1.format;
  refuse_option(options.page_bytes != 0 && has_objects, "--page-size", layout.format);
  if (!options.size_column.empty() && options.size_column != "size") {
    throw InputError(fmt::format("it has no column '{}'; its sizes are --size-column size",
                                 excerpt(options.size_column)));
  }
  if (!options.size_column.empty() && options.page_bytes != 0) {
    throw InputError("pages are all of one size; choose one of --size-column and --page-size");
  }
  if (options.block_bytes != 0 && options.page_bytes == 0) {
    throw InputError("--block-size needs --page-size");
  }
}

}  // namespace

bool is_binary_format(std::string_view format) {
  return std::ranges::find(kLayouts, format, &Layout::format) != kLayouts.end();
}

std::string detect_binary_format(std::string_view sample) {
  if (sample.starts_with(kLcsMagic)) {
    return std::string(kLcs1.format);
  }
  if (is_vscsi(sample, kVscsi1) || is_vscsi(sample, kVscsi2)) {
    return std::string(kVscsi1.format);
  }
  return std::string(is_oracle_general(sample) ? kOracleGeneral.format : "");
}

std::unique_ptr<Decoder> open_binary(ByteReader input, const ReadOptions& options,
                                     Findings& findings) {
  Layout layout = *std::ranges::find(kLayouts, findings.format, &Layout::format);
  const std::string_view sample = input.peek(kSampleBytes);
  if (layout.version != 0 && is_vscsi(sample, kVscsi2)) {
    layout = kVscsi2;
  } else if (layout.format == kLcs1.format) {
    layout = lcs_layout(sample);
  }
  refuse_unfit_options(layout, options);
  if (const std::string detected = detect_binary_format(sample); detected != findings.format) {
    if (!detected.empty()) {
      findings.warnings.push_back(
          fmt::format("it is read as {}, but looks like {}", findings.format, detected));
    } else if (findings.format == kOracleGeneral.format && sample.size() >= layout.record_bytes) {
      findings.warnings.emplace_back("its links to next requests are not those of oracleGeneral");
    }
  }
  const uint64_t own_unit = layout.version != 0 ? kSectorBytes : 1;
  const Paging paging{options.page_bytes,
                      options.block_bytes != 0 ? options.block_bytes : own_unit};
  findings.page_bytes = paging.page_bytes;
  findings.description =
      fmt::format("records of {} bytes{}", layout.record_bytes, paging.describe());
  return std::make_unique<BinaryDecoder>(std::move(input), layout, !options.size_column.empty(),
                                         paging);
}

}  // namespace mpager::trace
