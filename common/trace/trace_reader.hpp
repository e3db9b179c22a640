#pragma once

#include <atomic>
#include <memory>
#include <optional>
#include <string>
#include <vector>

#include "common/base/size.hpp"
#include "common/trace/decoder.hpp"
#include "common/trace/page_numbering.hpp"
#include "common/trace/trace.hpp"

namespace mpager::trace {

// Consecutive requests of a trace.
struct Batch {
  static constexpr size_t kMostRequests = 1 << 16;

  std::vector<uint32_t> requests;
  Columns columns;
  // The file's ids of the pages that no earlier batch has listed, in the order of their numbers.
  std::vector<uint64_t> new_page_numbers;
};

// Streams a trace, in memory that grows with its distinct pages alone. Only a recording is held
// whole. Failures are InputErrors that name the file.
//
//   TraceReader reader(path, options);
//   for (Batch batch; reader.read(batch);) ...
class TraceReader {
 public:
  // "-" is standard input.
  explicit TraceReader(std::string path, const ReadOptions& options = {});

  // Overwrites the batch. False at the end; a trace without any request is an error.
  bool read(Batch& batch);
  // The two halves of read, which two threads may run at once on consecutive stretches of a trace
  // that is no recording. They overwrite their last argument, which at the end stays empty.
  void decode(RawRequests& raw);
  void number(const RawRequests& raw, Batch& batch);
  // Adds a batch's requests and columns to a trace that is needed whole.
  void hold(const Batch& batch, Trace& trace) const;
  // In place of read.
  Trace read_all();

  // A pipe cannot.
  bool can_rewind() const;
  // Opens the file again, to read no more than `limit` requests.
  void rewind(uint64_t limit);

  const std::string& path() const { return path_; }
  // The format that was given or detected, and in words how its requests are found.
  const std::string& format() const { return findings_.format; }
  const std::string& description() const { return findings_.description; }
  bool is_recording() const { return format() == "recording"; }
  // If so, a page's id is only its position among the distinct strings.
  bool has_string_ids() const { return findings_.has_string_ids; }
  // 4 KiB, unless the format or the options say otherwise.
  uint64_t page_bytes() const {
    return findings_.page_bytes != 0 ? findings_.page_bytes : kPageBytes;
  }
  const std::vector<std::string>& warnings() const { return findings_.warnings; }
  // So far.
  uint64_t requests() const { return requests_; }
  uint32_t pages() const { return recorded_ ? recorded_->page_numbers.size() : numbering_.pages(); }
  uint64_t file_bytes() const { return file_bytes_; }  // any thread may ask

 private:
  template <typename Action>
  void naming_the_file(Action action) const;
  void open();
  void open_recording(ByteReader& input);
  void copy_recorded(Batch& batch);
  template <typename Take>
  void decode_batch(Take take, Columns& columns);
  void require_requests() const;

  std::string path_;
  ReadOptions options_;
  Findings findings_;
  std::atomic<uint64_t> file_bytes_ = 0;
  std::optional<Trace> recorded_;  // in place of a decoder
  std::unique_ptr<Decoder> decoder_;
  RawRequests decoded_;  // a row may stand for more requests than were wanted
  size_t taken_ = 0;     // of those
  uint64_t requests_ = 0;
  PageNumbering numbering_;
};

}  // namespace mpager::trace
