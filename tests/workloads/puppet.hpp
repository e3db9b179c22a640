// A self-checking heap that does what a test tells it, so that the test can act between the steps.
// It fills the heap and prints "ready". Then it carries out each line that is added to a file, and
// prints "done N" after the Nth.
#pragma once

#include <fcntl.h>

#include <array>
#include <atomic>
#include <functional>
#include <random>
#include <string>
#include <thread>
#include <vector>

#include "tests/workloads/page_marker.hpp"
#include "tests/workloads/workload.hpp"

namespace workload {

class Puppet {
 public:
  // The heap is the first half of `memory`; the rest is for "grow". Its pages are "noise", which
  // does not compress, "text", which shrinks to about a quarter, or "mixed".
  Puppet(const Pages& memory, std::string_view contents, std::function<void(const Pages&)> discard)
      : memory_(memory),
        heap_pages_(memory.count() / 2),
        contents_(contents),
        discard_(std::move(discard)),
        tags_(memory.count(), kZeros) {}

  void obey(const char* orders_path) {
    const int orders = ::open(orders_path, O_RDONLY | O_CLOEXEC);
    require(orders >= 0, "open the orders");
    rewrite(0, heap_pages_);
    say("ready");
    size_t done = 0;
    for (std::string order; (order = next_line(orders)) != "end";) {
      carry_out(order);
      ::dprintf(STDOUT_FILENO, "done %zu\n", ++done);
    }
    threads_.clear();
    audit();
  }

 private:
  using Page = std::array<uint64_t, kPageWords>;

  static constexpr size_t kChurners = 4;
  static constexpr size_t kStepsToAdvance = 200;
  static constexpr size_t kProbes = 48;

  static std::string next_line(int fd) {
    std::string line;
    for (char byte = 0; byte != '\n';) {
      if (::read(fd, &byte, 1) != 1) {
        ::usleep(2000);
      } else if (byte != '\n') {
        line += byte;
      }
    }
    return line;
  }

  void carry_out(std::string_view order) {
    if (order == "audit") {
      audit();
    } else if (order == "rewrite") {
      rewrite(0, heap_pages_);
    } else if (order == "grow") {
      rewrite(heap_pages_, memory_.count());
    } else if (order == "free") {
      discard_(memory_);
      tags_.assign(tags_.size(), kZeros);
    } else if (order == "fork") {
      fork_and_diverge();
    } else if (order == "churn") {
      start_churners();
    } else if (order == "advance") {
      await_churners();
    } else if (order == "probe") {
      start_probes();
    } else {
      require(order == "rest", "the order is known");
      threads_.clear();
    }
  }

  Page expected(size_t page) const {
    Page words{};
    if (tags_[page] == kZeros) {
      return words;
    }
    const bool is_noise = contents_ == "noise" || (contents_ == "mixed" && page % 3 != 0);
    uint64_t state = (uint64_t{tags_[page]} << 32 | page) * 0x9e3779b97f4a7c15;
    for (size_t word = 0; word < (is_noise ? kPageWords : kPageWords / 4); ++word) {
      state ^= state << 13;
      state ^= state >> 7;
      state ^= state << 17;
      words[word] = state;
    }
    std::memcpy(words.data(), kPageMarker.data(), kPageMarker.size());
    return words;
  }
  void check(size_t page) const {
    if (std::memcmp(memory_.page(page).data(), expected(page).data(), kPageBytes) != 0) {
      ::dprintf(STDERR_FILENO, "CORRUPT: page %zu is not version %u\n", page, tags_[page]);
      ::_exit(kFailureStatus);
    }
  }
  void audit() const {
    for (size_t page = 0; page < tags_.size(); ++page) {
      if (page < heap_pages_ || tags_[page] != kZeros) {
        check(page);
      }
    }
  }
  void rewrite(size_t first, size_t end) {
    for (size_t page = first; page < end; ++page) {
      ++tags_[page];
      std::memcpy(memory_.page(page).data(), expected(page).data(), kPageBytes);
    }
  }

  void fork_and_diverge() {
    const pid_t child = start_child([this] {
      audit();
      rewrite(0, heap_pages_ / 2);
      audit();
    });
    rewrite(heap_pages_ / 4, heap_pages_);
    await_success(child);
  }

  // They read and rewrite the heap at random until "rest".
  void start_churners() {
    for (size_t index = 0; index < kChurners; ++index) {
      threads_.emplace_back([this, index](const std::stop_token& stop) {
        const size_t share = heap_pages_ / kChurners;
        for (std::mt19937 random(steps_[index] + index); !stop.stop_requested(); ++steps_[index]) {
          const size_t page = index * share + random() % share;
          check(page);
          if (random() % 2 == 0) {
            rewrite(page, page + 1);
          }
        }
      });
    }
  }
  void await_churners() const {
    std::array<size_t, kChurners> goals{};
    for (size_t index = 0; index < kChurners; ++index) {
      goals[index] = steps_[index] + kStepsToAdvance;
    }
    for (size_t index = 0; index < kChurners; ++index) {
      while (steps_[index] < goals[index]) {
        ::usleep(1000);
      }
    }
  }

  // Each reads one page of the heap's first half, which left RAM first, and prints "probed".
  void start_probes() {
    for (size_t index = 0; index < kProbes; ++index) {
      threads_.emplace_back([this, index] {
        check(index * (heap_pages_ / 2 - 1) / kProbes);
        say("probed");
      });
    }
  }

  Pages memory_;
  size_t heap_pages_;
  std::string_view contents_;
  std::function<void(const Pages&)> discard_;
  std::vector<Tag> tags_;
  std::array<std::atomic<size_t>, kChurners> steps_{};
  std::vector<std::jthread> threads_;
};

}  // namespace workload
