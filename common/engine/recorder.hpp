#pragma once

#include <chrono>
#include <cstdint>
#include <memory>
#include <string>

#include "common/system/unique_fd.hpp"
#include "common/threads/proxy_thread.hpp"
#include "common/trace/recording.hpp"

struct ZSTD_CCtx_s;

namespace mpager::trace {

// Writes a recording, a block at a time, while its caller waits. After a failed write it does
// nothing more, and the file holds the blocks so far.
class Recorder {
 public:
  // Throws InputError.
  explicit Recorder(const std::string& path);
  Recorder(const Recorder&) = delete;
  Recorder& operator=(const Recorder&) = delete;
  ~Recorder() { close(); }

  void admit(uint32_t page, uint64_t page_number, bool mapped, uint32_t flags);
  // For the other events that name a page.
  void note(EventKind kind, uint32_t page, uint32_t flags = 0);
  // Must come first. Repeats are left out.
  void note_settings(const EngineSettings& settings);
  void note_loss();
  // Writes a partial block if the last write was a while ago, so that a crash loses little.
  void write_if_due();
  void finish();

  // Why it stopped, or nothing.
  const std::string& error() const { return error_; }

 private:
  void begin_event(EventKind kind, uint32_t flags = 0);
  void put_number(uint64_t number);
  void put_difference(uint64_t value, uint64_t& previous);
  void write_block();
  void close();
  void write_frame(std::string_view contents);

  std::string path_;
  UniqueFd file_;
  ProxyThread writer_{"mpager-recorder"};  // the caller may have another descriptor table
  std::unique_ptr<ZSTD_CCtx_s, size_t (*)(ZSTD_CCtx_s*)> compressor_;
  std::string block_;
  std::string frame_;
  uint64_t previous_page_ = 0;
  uint64_t previous_offset_ = 0;
  EngineSettings settings_;
  std::chrono::steady_clock::time_point last_write_;
  std::string error_;
};

}  // namespace mpager::trace
