#include "userspace/store/compressed/tier_prices.hpp"

#include <algorithm>

namespace mpager {
namespace {

// What a fault and the eviction that it forces cost, wherever the page comes from.
constexpr double kFaultNs = 15'000;
// Until the disk has been measured, in round trips through LZ4.
constexpr double kFirstDiskWait = 14;
// Packing is done beside the program, which waits for it only when the cores are short.
constexpr double kPackingWeight = 0.5;
// As shares of a page. Below the first, it is kept if that may spare the disk altogether.
constexpr double kLeastWorth = 0.25;
constexpr double kMostWorth = 0.8;
// A crowd that waits this long for the disk soon waits all together.
constexpr double kLongestHiddenWaitNs = 1'000'000;
// As a share of the time. A page that is not used then reaches a fast disk in a minute or two.
constexpr double kSparingRent = 5e-6;
constexpr double kSamplesRemembered = 64;
constexpr uint32_t kPagesBetweenLz4Trials = 16;

}  // namespace

// A far longer time is the scheduler's doing.
void TierPrices::follow(double& mean, uint64_t sample) {
  mean += (std::min(static_cast<double>(sample), 4 * mean) - mean) / kSamplesRemembered;
}

void TierPrices::set_sparing(bool is_sparing, uint64_t now_ns) {
  rent_ns_ += kSparingRent * static_cast<double>(now_ns - sparing_at_ns_.value_or(now_ns));
  sparing_at_ns_ = is_sparing ? std::optional(now_ns) : std::nullopt;
}

void TierPrices::note_disk_wait(uint64_t ns) { follow(disk_wait_ns_.emplace(disk_wait_ns()), ns); }

double TierPrices::disk_wait_ns() const {
  return disk_wait_ns_.value_or(kFirstDiskWait * (packing_ns_[0] + unpacking_ns_[0]));
}

// Then compressing saves nothing, and its faults take the cores from the job.
bool TierPrices::are_waits_free() const {
  return in_crowd_.value > 0.5 && disk_wait_ns() < kLongestHiddenWaitNs;
}

double TierPrices::round_trip_ns(Codec codec) const {
  return kPackingWeight * packing_ns_[index(codec)] + unpacking_ns_[index(codec)];
}

void TierPrices::note_read(const Read& read) {
  demanded_.note(read.is_demanded, memory_);
  if (read.is_demanded) {
    in_crowd_.note(read.is_in_crowd, memory_);
  }
  from_disk_.note(!read.codec, memory_);
  repacked_share_ -= read.codec == Codec::kLz4 ? repacked_share_ / (4 * kSamplesRemembered) : 0;
  spills_demanded_ += read.was_spilled && read.is_demanded ? 1 : 0;
  const double cost =
      (read.is_demanded ? kFaultNs : kFaultNs / 2) + (read.codec ? round_trip_ns(*read.codec)
                                                      : read.is_demanded ? disk_wait_ns()
                                                                         : disk_write_ns_);
  rent_ns_ += read.pages_short > 0 ? cost / read.pages_short : 0;
}

void TierPrices::note_repacking(size_t bytes_before, size_t bytes_after) {
  const double share = static_cast<double>(bytes_after) / static_cast<double>(bytes_before);
  zstd_share_ += (share - zstd_share_) / kSamplesRemembered;
  repacked_share_ += (1 - repacked_share_) / (4 * kSamplesRemembered);
}

void TierPrices::note_spill() {
  if (++spills_ > 4 * memory_) {
    spills_ /= 2;
    spills_demanded_ /= 2;
  }
}

// Compressed pages push others out, which then fault too. At this size the two ways cost the same.
size_t TierPrices::worth_bytes(Codec codec) const {
  if (are_waits_free()) {
    return 0;
  }
  const double from_ram = kFaultNs + packing_ns_[index(codec)] + unpacking_ns_[index(codec)];
  const double from_disk = kFaultNs + 2 * disk_write_ns_ + demanded_.value * disk_wait_ns();
  return static_cast<size_t>(kPageBytes * std::clamp(1 - from_ram / from_disk,
                                                     is_disk_busy() ? 0 : kLeastWorth, kMostWorth));
}

bool TierPrices::tolerates(size_t bytes) const {
  return !is_disk_busy() &&
         misfits_.value < (static_cast<double>(bytes) < kMostWorth * kPageBytes ? 0.5 : 0.125);
}

Codec TierPrices::choose_codec() {
  const bool would_repack =
      repacked_share_ > 1 - round_trip_ns(Codec::kLz4) / round_trip_ns(Codec::kZstd);
  return (sparing_at_ns_ || would_repack) && repacking_shrinks() &&
                 ++choices_ % kPagesBetweenLz4Trials != 0
             ? Codec::kZstd
             : Codec::kLz4;
}

double TierPrices::paid_ns(Rent since, size_t bytes) const {
  return kNsInRent * (rent() - since) * static_cast<double>(bytes) / kPageBytes;
}

bool TierPrices::should_repack(Rent since, size_t bytes) const {
  return paid_ns(since, bytes) * (1 - zstd_share_) > round_trip_ns(Codec::kZstd);
}

// Until many have gone, all are expected back. The first waits for the disk count double, since the
// rent errs on the high side. But while it serves most reads anyway, there is little to lose.
bool TierPrices::should_spill(Rent since, size_t bytes) const {
  const double chance_of_return = (spills_demanded_ + memory_) / (spills_ + memory_);
  const double from_ram = 1 - from_disk_.value;
  return are_waits_free() ||
         paid_ns(since, bytes) >
             2 * (disk_write_ns_ + from_ram * from_ram * chance_of_return * disk_wait_ns());
}

}  // namespace mpager
