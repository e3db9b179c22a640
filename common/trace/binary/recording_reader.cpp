#include <endian.h>
#include <fmt/format.h>

#include <algorithm>
#include <cstring>
#include <unordered_map>

#include "common/trace/decoder.hpp"
#include "common/trace/recording.hpp"

namespace mpager::trace {
namespace {

constexpr uint64_t kLargestSetting = uint64_t{1} << 48;

void require(bool is_sound, const char* problem) {
  if (!is_sound) {
    throw InputError(fmt::format("the recording is damaged ({})", problem));
  }
}

class BlockCursor {
 public:
  explicit BlockCursor(std::string_view bytes) : rest_(bytes) {}

  bool at_end() const { return rest_.empty(); }

  uint8_t byte() {
    require(!rest_.empty(), "a block ends inside an event");
    const auto first = static_cast<uint8_t>(rest_.front());
    rest_.remove_prefix(1);
    return first;
  }

  uint64_t number() {
    uint64_t value = 0;
    for (unsigned shift = 0;; shift += 7) {
      require(shift < 64, "a number is too long");
      const uint64_t part = byte();
      value |= (part & 0x7f) << shift;
      if (part < 0x80) {
        return value;
      }
    }
  }

  uint64_t page() { return page_ += difference(); }
  uint64_t page_number() { return page_ + (offset_ += difference()); }

 private:
  uint64_t difference() {
    const uint64_t folded = number();
    return (folded >> 1) ^ -(folded & 1);
  }

  std::string_view rest_;
  uint64_t page_ = 0;
  uint64_t offset_ = 0;
};

class RecordingReader {
 public:
  RecordingReader(ByteReader& input, uint64_t limit) : input_(input), limit_(limit) {}

  Trace read() && {
    read_header();
    while (!is_finished()) {
      const std::optional<std::string_view> block = next_block();
      if (!block) {
        warn_of_cut();
        break;
      }
      for (BlockCursor cursor(*block); !cursor.at_end() && !is_finished();) {
        read_event(cursor);
      }
    }
    if (ended_) {
      read_trailer();
    }
    if (has_gaps_) {
      trace_.warnings.emplace_back("the pager lost some events while it recorded");
    }
    trace_.recording = std::move(recording_);
    return std::move(trace_);
  }

 private:
  bool is_finished() const { return ended_ || trace_.requests.size() >= limit_; }

  void read_header() {
    const std::string_view header = input_.peek(kRecordingMagic.size() + 1);
    if (!header.starts_with(kRecordingMagic) || header.size() == kRecordingMagic.size()) {
      throw InputError("it is not a recording from 'mpager run --record'");
    }
    const auto version = static_cast<uint8_t>(header[kRecordingMagic.size()]);
    if (version == 0 || version > kRecordingVersion) {
      throw InputError(
          fmt::format("it is a recording of version {}, and this mpager reads up to {}", version,
                      kRecordingVersion));
    }
    input_.consume(kRecordingMagic.size() + 1);
  }

  // Nothing if the file ends first.
  std::optional<std::string_view> next_block() {
    try {
      uint32_t length = 0;
      const std::string_view start = input_.peek(sizeof length);
      if (start.size() < sizeof length) {
        return std::nullopt;
      }
      std::memcpy(&length, start.data(), sizeof length);
      length = le32toh(length);
      require(length <= kLargestRecordingBlock, "a block is too long");
      input_.consume(sizeof length);
      const std::string_view block = input_.peek(length).substr(0, length);
      input_.consume(block.size());
      return block.size() == length ? std::optional(block) : std::nullopt;
    } catch (const TruncatedInput&) {
      return std::nullopt;
    }
  }

  // This also checks the last block's checksum.
  void read_trailer() {
    try {
      require(input_.peek().empty(), "something follows its end");
    } catch (const TruncatedInput&) {
      warn_of_cut();
    }
  }

  void warn_of_cut() {
    if (trace_.requests.empty()) {
      throw InputError("the recording was cut short before its first whole block of requests");
    }
    trace_.warnings.push_back(
        fmt::format("the recording was cut short; using the {} requests up to its last whole block",
                    trace_.requests.size()));
  }

  void read_event(BlockCursor& cursor) {
    const uint8_t tag = cursor.byte();
    const auto kind = static_cast<EventKind>(tag % (1 << kEventKindBits));
    const auto flags = static_cast<uint8_t>(tag >> kEventKindBits);
    require(kind <= EventKind::kKeep, "an event is of an unknown kind");
    require(kind == EventKind::kSettings || !recording_.settings.empty(), "it lacks its settings");
    if (recording_.events.size() == kMostHeldRequests) {
      throw InputError("it has more than 2^30 events, which is mpager's limit; use --limit");
    }
    if (kind == EventKind::kSettings) {
      read_settings(cursor);
    } else if (kind == EventKind::kLoss || kind == EventKind::kEnd) {
      (kind == EventKind::kLoss ? has_gaps_ : ended_) = true;
    } else if (kind > EventKind::kAccess) {
      add_if_known(kind, cursor.page());
    } else {
      const uint64_t id = cursor.page();
      add_touch(kind, flags, id, kind == EventKind::kAccess ? id : cursor.page_number());
    }
  }

  void read_settings(BlockCursor& cursor) {
    const EngineSettings settings{cursor.number(), cursor.number(), cursor.number(),
                                  cursor.number()};
    require(settings.budget != 0 && std::max({settings.budget, settings.capacity, settings.batch,
                                              settings.held}) <= kLargestSetting,
            "a setting is out of range");
    recording_.events.push_back(
        {static_cast<uint32_t>(recording_.settings.size()), EventKind::kSettings});
    recording_.settings.push_back(settings);
  }

  void add_touch(EventKind kind, uint8_t flags, uint64_t id, uint64_t page_number) {
    const auto [entry, is_new] = pages_.try_emplace(id, trace_.page_numbers.size());
    if (is_new) {
      if (trace_.page_numbers.size() == kMostPages) {
        throw InputError("it has more than 2^30 pages, which is mpager's limit");
      }
      trace_.page_numbers.push_back(page_number);
      is_resident_.push_back(false);
      recording_.peak_pages = std::max<uint64_t>(recording_.peak_pages, pages_.size());
    }
    set_resident(entry->second, true);
    recording_.events.push_back({entry->second, kind, flags});
    if (flags == 0) {
      trace_.requests.push_back(entry->second);
    }
  }

  void add_if_known(EventKind kind, uint64_t id) {
    const auto entry = pages_.find(id);
    if (entry == pages_.end()) {
      return;
    }
    const uint32_t page = entry->second;
    if (kind != EventKind::kPark) {
      set_resident(page, kind == EventKind::kKeep);
    }
    if (kind != EventKind::kKeep) {
      recording_.events.push_back({kind == EventKind::kEvict ? resident_ : page, kind});
    }
    if (kind == EventKind::kRemove) {
      pages_.erase(entry);
    }
  }

  void set_resident(uint32_t page, bool resident) {
    resident_ += (resident ? 1 : 0) - (is_resident_[page] ? 1 : 0);
    is_resident_[page] = resident;
  }

  ByteReader& input_;
  const uint64_t limit_;
  Trace trace_;
  Recording recording_;
  std::unordered_map<uint64_t, uint32_t> pages_;  // by the pager's id
  std::vector<bool> is_resident_;
  uint32_t resident_ = 0;
  bool ended_ = false;
  bool has_gaps_ = false;
};

}  // namespace

Trace read_recording(ByteReader& input, uint64_t limit) {
  return RecordingReader(input, limit).read();
}

}  // namespace mpager::trace
