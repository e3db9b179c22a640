// Decides where an evicted page is cheapest to keep: as LZ4, as zstd, or on the disk.
//
// RAM has a price: the waiting that one more page of it would have saved the program. A compressed
// page pays that as rent for its size. Once its rent would have paid for the next step, to zstd or
// to the disk, it takes that step. So a program that fits never waits for the disk, while cold
// pages make way for one that is short of RAM.
#pragma once

#include <algorithm>
#include <array>
#include <cstdint>
#include <optional>

#include "userspace/store/compressed/codec.hpp"

namespace mpager {

// Not thread-safe. Times are in nanoseconds.
class TierPrices {
 public:
  // What a page of RAM has cost since the start. It wraps.
  using Rent = uint32_t;

  struct Read {
    std::optional<Codec> codec;  // nothing if it comes from the disk
    bool is_demanded = false;
    bool is_in_crowd = false;  // as in PageIo
    bool was_spilled = false;
    uint32_t pages_short = 0;  // likewise
  };

  void set_budget(uint64_t pages) { memory_ = static_cast<double>(pages + 1); }
  // While RAM that is saved goes back to the machine, it has a price even if nothing misses, and
  // size matters more than the time to pack. This is to be called several times a second.
  void set_sparing(bool is_sparing, uint64_t now_ns);

  void note_packing(Codec codec, uint64_t ns) { follow(packing_ns_[index(codec)], ns); }
  void note_unpacking(Codec codec, uint64_t ns) { follow(unpacking_ns_[index(codec)], ns); }
  // For a read that a thread waited for, and for the time that writing a page takes its thread.
  void note_disk_wait(uint64_t ns);
  void note_disk_write(uint64_t ns) { follow(disk_write_ns_, ns); }
  void note_read(const Read& read);
  void note_repacking(size_t bytes_before, size_t bytes_after);
  void note_spill();
  // Whether a page was within `worth_bytes`.
  void note_fit(bool fits) { misfits_.note(!fits, memory_); }

  // A larger page is better off on the disk.
  size_t worth_bytes(Codec codec) const;
  // Whether one that is larger stays in RAM all the same. While there are few, that costs little
  // and may spare the disk altogether.
  bool tolerates(size_t bytes) const;
  // Then a page that is on the disk already is not worth packing.
  bool is_disk_busy_with_streams() const { return is_disk_busy() && demanded_.value < 0.25; }
  // zstd while most pages would come to it anyway.
  Codec choose_codec();
  Rent rent() const { return static_cast<Rent>(static_cast<uint64_t>(rent_ns_ / kNsInRent)); }
  // For pages of about this size that have been in RAM since the rent stood so.
  bool should_repack(Rent since, size_t bytes) const;
  bool should_spill(Rent since, size_t bytes) const;
  bool repacking_shrinks() const { return zstd_share_ < 0.9; }

 private:
  static constexpr double kNsInRent = 64;

  // Of about the last `memory` events. Its first value is a guess that soon gives way.
  struct Share {
    void note(bool is_one, double memory) {
      count = std::min(count + 1, memory);
      value += ((is_one ? 1 : 0) - value) / count;
    }

    double value;
    double count = 128;
  };

  static size_t index(Codec codec) { return static_cast<size_t>(codec); }
  static void follow(double& mean, uint64_t sample);
  // Otherwise there is a chance to do without the disk, and a reason.
  bool is_disk_busy() const { return from_disk_.value > 0.5 || are_waits_free(); }
  double paid_ns(Rent since, size_t bytes) const;
  double round_trip_ns(Codec codec) const;
  double disk_wait_ns() const;
  bool are_waits_free() const;

  double memory_ = 1;  // in pages: about how far back the shares below reach
  std::array<double, 2> packing_ns_{6'000, 18'000};
  std::array<double, 2> unpacking_ns_{2'000, 6'000};
  std::optional<double> disk_wait_ns_;
  double disk_write_ns_ = 5'000;
  Share demanded_{0.5};        // of reads
  double repacked_share_ = 0;  // of the pages that leave LZ4
  double zstd_share_ = 0.6;    // of a page's size as LZ4
  Share in_crowd_{0};          // of demanded reads
  Share from_disk_{0};
  Share misfits_{0};
  double spills_ = 0;
  double spills_demanded_ = 0;
  double rent_ns_ = 0;
  uint32_t choices_ = 0;
  std::optional<uint64_t> sparing_at_ns_;
};

// Tries something for as long as it works, and seldom while it does not.
class Persistence {
 public:
  bool should_try() { return failures_ < kPatience || ++skipped_ % kPeriod == 0; }
  void note(bool has_worked) { failures_ = has_worked ? 0 : std::min(kPatience, failures_ + 1); }

 private:
  static constexpr uint32_t kPatience = 32;
  static constexpr uint32_t kPeriod = 64;

  uint32_t failures_ = 0;
  uint32_t skipped_ = 0;
};

}  // namespace mpager
