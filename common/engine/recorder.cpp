#include "common/engine/recorder.hpp"

#include <endian.h>
#include <fcntl.h>
#include <fmt/format.h>
#include <zstd.h>

#include <cstring>

#include "common/base/error.hpp"
#include "common/system/output_file.hpp"

namespace mpager::trace {
namespace {

// Small enough that compressing one does not keep the engine from its victims for long.
constexpr size_t kBlockBytes = 32768;
constexpr size_t kLengthBytes = sizeof(uint32_t);
constexpr std::chrono::seconds kLongestDelay{1};

}  // namespace

Recorder::Recorder(const std::string& path)
    : path_(path),
      file_(::open(path.c_str(), O_WRONLY | O_CREAT | O_TRUNC | O_CLOEXEC, 0666)),
      compressor_(nullptr, ZSTD_freeCCtx),
      block_(kLengthBytes, '\0') {
  if (!file_) {
    throw InputError(fmt::format("cannot record to '{}': {}", path, describe_errno()));
  }
  compressor_.reset(ZSTD_createCCtx());
  if (!compressor_) {
    throw std::bad_alloc();
  }
  ZSTD_CCtx_setParameter(compressor_.get(), ZSTD_c_compressionLevel, 1);
  ZSTD_CCtx_setParameter(compressor_.get(), ZSTD_c_checksumFlag, 1);
  write_frame(std::string(kRecordingMagic) + static_cast<char>(kRecordingVersion));
  if (!error_.empty()) {
    throw InputError(error_);
  }
}

void Recorder::admit(uint32_t page, uint64_t page_number, bool mapped, uint32_t flags) {
  note(mapped ? EventKind::kAdmitMapped : EventKind::kAdmitParked, page, flags);
  // Neighbours are mostly first touched in a row, so they share this offset.
  put_difference(page_number - page, previous_offset_);
}

void Recorder::note(EventKind kind, uint32_t page, uint32_t flags) {
  begin_event(kind, flags);
  put_difference(page, previous_page_);
}

void Recorder::note_settings(const EngineSettings& settings) {
  if (std::exchange(settings_, settings) != settings) {
    begin_event(EventKind::kSettings);
    for (const uint64_t pages :
         {settings.budget, settings.capacity, settings.batch, settings.held}) {
      put_number(pages);
    }
  }
}

void Recorder::note_loss() { begin_event(EventKind::kLoss); }

void Recorder::write_if_due() {
  if (block_.size() > kLengthBytes &&
      std::chrono::steady_clock::now() > last_write_ + kLongestDelay) {
    write_block();
  }
}

void Recorder::finish() {
  begin_event(EventKind::kEnd);
  write_block();
  close();
}

void Recorder::close() {
  writer_.run([this] { file_.reset(); });
}

void Recorder::begin_event(EventKind kind, uint32_t flags) {
  if (block_.size() >= kBlockBytes) {
    write_block();
  }
  block_ += static_cast<char>(static_cast<uint32_t>(kind) | flags << kEventKindBits);
}

void Recorder::put_number(uint64_t number) {
  for (; number >= 0x80; number >>= 7) {
    block_ += static_cast<char>(number | 0x80);
  }
  block_ += static_cast<char>(number);
}

void Recorder::put_difference(uint64_t value, uint64_t& previous) {
  const uint64_t difference = value - std::exchange(previous, value);
  put_number((difference << 1) ^ -(difference >> 63));
}

void Recorder::write_block() {
  const uint32_t length = htole32(block_.size() - kLengthBytes);
  std::memcpy(block_.data(), &length, kLengthBytes);
  write_frame(block_);
  block_.resize(kLengthBytes);
  previous_page_ = 0;
  previous_offset_ = 0;
}

void Recorder::write_frame(std::string_view contents) {
  last_write_ = std::chrono::steady_clock::now();
  if (!file_) {
    return;
  }
  frame_.resize(ZSTD_compressBound(contents.size()));
  const size_t size = ZSTD_compress2(compressor_.get(), frame_.data(), frame_.size(),
                                     contents.data(), contents.size());
  std::string problem = ZSTD_isError(size) != 0 ? ZSTD_getErrorName(size) : "";
  writer_.run([&] {
    if (problem.empty() && !write_all(file_.get(), {frame_.data(), size})) {
      problem = describe_errno();
    }
  });
  if (!problem.empty()) {
    error_ = fmt::format("cannot record to '{}': {}", path_, problem);
    close();
  }
}

}  // namespace mpager::trace
