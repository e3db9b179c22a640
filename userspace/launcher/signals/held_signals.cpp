#include "userspace/launcher/signals/held_signals.hpp"

#include <algorithm>

namespace mpager {
namespace {

bool is_stop(int number) { return number == SIGTSTP || number == SIGTTIN || number == SIGTTOU; }

bool undoes(int later, int earlier) {
  return later == SIGCONT ? is_stop(earlier) : earlier == SIGCONT && is_stop(later);
}

// The sender may differ: a script starts a new `kill` for each process.
bool are_alike(const Signal& one, const Signal& other) {
  return one.number == other.number && one.code == other.code && one.value == other.value;
}

}  // namespace

void HeldSignals::note(std::span<const Signal> received, std::span<const Signal> witnessed,
                       Time now) {
  std::erase_if(only_witnessed_, [&](const Entry& entry) { return entry.due <= now; });
  for (const Signal& signal : received) {
    // Otherwise a held stop could overtake the group's SIGCONT.
    forget_undone(held_, signal.number);
    held_.push_back({signal, now + kHoldTime});
  }
  for (const Signal& signal : witnessed) {
    only_witnessed_.push_back({signal, now + kHoldTime});
  }
  std::erase_if(only_witnessed_, [&](const Entry& entry) { return cancel(entry.signal); });
}

// As the kernel does with pending signals.
void HeldSignals::forget_undone(std::deque<Entry>& entries, int later) {
  if (later == SIGCONT || is_stop(later)) {
    std::erase_if(entries, [&](const Entry& entry) { return undoes(later, entry.signal.number); });
  }
}

// Real-time signals are counted. Of the others, the witness may have got several as one.
bool HeldSignals::cancel(const Signal& witnessed) {
  const auto is_alike = [&](const Entry& entry) { return are_alike(entry.signal, witnessed); };
  if (witnessed.number < SIGRTMIN) {
    return std::erase_if(held_, is_alike) > 0;
  }
  const auto first = std::ranges::find_if(held_, is_alike);
  if (first == held_.end()) {
    return false;
  }
  held_.erase(first);
  return true;
}

void HeldSignals::release_due(Time now, const std::function<bool(const Signal&)>& send) {
  sigset_t refused = signal_set({});
  std::erase_if(held_, [&](const Entry& entry) {
    if (entry.due > now || ::sigismember(&refused, entry.signal.number) != 0) {
      return false;
    }
    // A SIGCONT from before this stop cannot stand for one after it.
    forget_undone(only_witnessed_, entry.signal.number);
    const bool is_sent = send(entry.signal);
    if (!is_sent) {
      ::sigaddset(&refused, entry.signal.number);
    }
    return is_sent;
  });
  for (Entry& entry : held_) {
    if (::sigismember(&refused, entry.signal.number) != 0) {
      entry.due = now + kHoldTime;
    }
  }
}

std::optional<HeldSignals::Time> HeldSignals::next_due() const {
  if (held_.empty()) {
    return std::nullopt;
  }
  return std::ranges::min(held_, {}, &Entry::due).due;
}

bool HeldSignals::holds(int number) const {
  return std::ranges::any_of(held_,
                             [&](const Entry& entry) { return entry.signal.number == number; });
}

}  // namespace mpager
