// What the readers of the formats share. They throw InputError, and leave naming the file to
// TraceReader.
#pragma once

#include <cstdint>
#include <memory>
#include <string>
#include <vector>

#include "common/input/byte_reader.hpp"
#include "common/trace/trace.hpp"

namespace mpager::trace {

inline constexpr uint64_t kSectorBytes = 512;
inline constexpr uint64_t kLargestSize = uint64_t{1} << 40;
inline constexpr uint64_t kMostRequestsOfARow = 1 << 20;
// Detection looks at this much of a file.
inline constexpr size_t kSampleBytes = size_t{256} << 10;

// Requests under the ids of the file.
struct RawRequests {
  std::vector<uint64_t> ids;
  Columns columns;
};

// How a position, with a length if there is one, becomes pages.
struct Paging {
  uint64_t page_bytes = 0;  // 0 if positions are ids as they stand
  uint64_t position_bytes = 1;
  uint64_t length_bytes = 1;

  // Appends each page that the request touches, which for a length of 0 is none.
  void add_pages(uint64_t position, std::optional<uint64_t> length,
                 std::vector<uint64_t>& pages) const;
  // Such as ", in pages of 4 KiB", or nothing.
  std::string describe() const;
};

// Such as "bytes" or "blocks of 512 B".
std::string describe_unit(uint64_t bytes);

// What a reader made of a file's start.
struct Findings {
  std::string format;
  std::string description;
  bool has_string_ids = false;
  std::vector<std::string> warnings;
  uint64_t page_bytes = 0;   // if known
  std::string requests_are;  // if not every row or record is one
};

class Decoder {
 public:
  virtual ~Decoder() = default;
  // Fills the empty `requests`, and reads no further than it takes to have `wanted` of them. It may
  // find fewer, but none only at the end.
  virtual void decode(RawRequests& requests, size_t wanted) = 0;
};

// These two throw an InputError for a flag that was given, and that the format has no use for.
void refuse_option(bool is_given, std::string_view flag, std::string_view format);
// All that concern columns, but --size-column.
void refuse_column_options(const ReadOptions& options, std::string_view format);

bool is_binary_format(std::string_view format);
// The binary format that a file which starts like this is sure to have, or nothing.
std::string detect_binary_format(std::string_view sample);
std::unique_ptr<Decoder> open_binary(ByteReader input, const ReadOptions& options,
                                     Findings& findings);

bool is_log_format(std::string_view format);
// The tool that wrote this text, or nothing.
std::string detect_log_format(std::string_view sample);
std::unique_ptr<Decoder> open_log(ByteReader input, const ReadOptions& options, Findings& findings);

// All other text. `findings.format` may be "auto".
std::unique_ptr<Decoder> open_table(ByteReader input, const ReadOptions& options,
                                    Findings& findings);

// What `mpager run --record` writes.
Trace read_recording(ByteReader& input, uint64_t limit);

}  // namespace mpager::trace
