#pragma once

#include <chrono>
#include <deque>
#include <functional>
#include <optional>
#include <span>

#include "common/system/pending_signals.hpp"

namespace mpager {

// Decides which of the front's signals the program still lacks: those that the witness does not get
// at about the same time. A sender that goes from process to process may reach either one first.
class HeldSignals {
 public:
  using Time = std::chrono::steady_clock::time_point;
  static constexpr std::chrono::milliseconds kHoldTime{100};

  // What the front and the witness have got since the last call.
  void note(std::span<const Signal> received, std::span<const Signal> witnessed, Time now);
  // In order of arrival. One that `send` refuses is held again, with the later ones of its number.
  void release_due(Time now, const std::function<bool(const Signal&)>& send);

  std::optional<Time> next_due() const;
  bool holds(int number) const;

 private:
  struct Entry {
    Signal signal;
    Time due;
  };

  static void forget_undone(std::deque<Entry>& entries, int later);
  bool cancel(const Signal& witnessed);

  std::deque<Entry> held_;
  std::deque<Entry> only_witnessed_;
};

}  // namespace mpager
