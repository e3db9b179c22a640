#pragma once

#include <array>
#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>

#include "common/system/stable_array.hpp"

namespace mpager {

// Names one write to the store. A page opens only under the nonce that it was sealed with, so
// neither another slot's page nor an older one passes for it.
struct Nonce {
  bool operator==(const Nonce&) const = default;

  uint32_t slot;
  uint32_t write;  // how many the slot has had, this one included
};

// Proves that a sealed page is unchanged. It stays in RAM.
using Tag = std::array<std::byte, 12>;

// For each slot, what opens the page that was last sent there. It outlasts the page, so that the
// count of writes never starts again.
class Seals {
 public:
  struct Seal {
    uint32_t writes;
    Tag tag;
  };
  // A slot with this many is not used again. The other nonces are for its last page's retries.
  static constexpr uint32_t kWritesToWearOut = 1U << 31;

  // One that has never been given before, for each attempt to write. For one thread at a time.
  Nonce take_nonce(uint32_t slot);
  // The rest is for a slot that has had one.
  Seal& operator[](uint32_t slot) const { return seals_[slot]; }
  Nonce last_nonce(uint32_t slot) const { return {slot, seals_[slot].writes}; }
  bool is_worn_out(uint32_t slot) const { return seals_[slot].writes >= kWritesToWearOut; }

 private:
  StableArray<Seal> seals_;
};

// Random, and wiped when it goes.
class StoreKey {
 public:
  StoreKey();
  StoreKey(const StoreKey&) = delete;
  StoreKey& operator=(const StoreKey&) = delete;
  ~StoreKey();

 private:
  friend class PageCipher;

  std::array<unsigned char, 16> bytes_;
};

// OpenSSL's AES-128-GCM, for one thread at a time. Only the constructor allocates or
// locks, so the rest works in a signal handler, and after OpenSSL has cleaned up for exit.
class PageCipher {
 public:
  explicit PageCipher(const StoreKey& key);

  // Both write as many bytes as they read, and may do so in place.
  // No nonce may be given twice under one key.
  Tag seal(Nonce nonce, std::span<const std::byte> plain, std::byte* sealed);
  // If this fails, it has written garbage.
  [[nodiscard]] bool open(Nonce nonce, Tag tag, std::span<const std::byte> sealed,
                          std::byte* plain);

 private:
  struct Gcm;

  const Gcm& gcm_;
  std::unique_ptr<void, void (*)(void*)> context_;
};

}  // namespace mpager
